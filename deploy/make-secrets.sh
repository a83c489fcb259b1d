#!/bin/sh
# Makes a random password for each user, and a certificate for the broker from an authority of its own.
# What exists already is left alone. Usage: make-secrets.sh [FOLDER [FURTHER-NAME-OF-THE-BROKER]]
set -eu
folder="${1:-$(dirname "$0")/secrets}"
mkdir -p "$folder"
chmod 700 "$folder"
cd "$folder"

for user in ems ship mission console pms pcs bms grafana operator; do
    [ -s "$user.password" ] || openssl rand -hex 24 >"$user.password"
done

new_key="-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 3650"
# shellcheck disable=SC2086
[ -s ca.crt ] || openssl req -x509 $new_key -subj "/CN=shipboard-ems authority" -keyout ca.key -out ca.crt \
    -addext "keyUsage=critical,keyCertSign" 2>/dev/null
# shellcheck disable=SC2086
[ -s broker.crt ] || openssl req -x509 $new_key -subj /CN=broker -keyout broker.key -out broker.crt \
    -CA ca.crt -CAkey ca.key -addext "basicConstraints=critical,CA:FALSE" \
    -addext "subjectAltName=DNS:broker,DNS:localhost,IP:127.0.0.1${2:+,DNS:$2}" 2>/dev/null

# The containers' own users must read these. The folder keeps this machine's users out.
chmod 644 ./*.password ./*.crt broker.key
echo "The secrets are in $folder. Grafana's user is admin, with the password in grafana.password."
echo "The console's token is in operator.password."
