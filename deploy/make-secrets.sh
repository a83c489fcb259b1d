#!/bin/sh
# Makes a random password for each user, and a certificate for the broker from an authority of its own.
# What exists already is left alone. Usage: make-secrets.sh [FOLDER [NAME-OR-ADDRESS-OF-THE-BROKER...]]
set -eu
folder="${1:-$(dirname "$0")/secrets}"
[ $# -eq 0 ] || shift

fail() {
    echo "make-secrets.sh: $1" >&2
    exit 1
}

# OpenSSL reports its progress on standard error, so that is shown only if it fails.
quietly() {
    said="$(openssl "$@" 2>&1)" || fail "openssl $1 failed: $said"
}

# A client compares an address only with a certificate's IP entries, and a name only with its DNS entries.
kind_of() {
    case "$1" in
        *[!A-Za-z0-9.:*_-]*) fail "'$1' is neither a host name nor an IP address" ;;
        *:*) echo IP ;;
        *[!0-9.]*) echo DNS ;;
        *) echo IP ;;
    esac
}

names="DNS:broker,DNS:localhost,IP:127.0.0.1"
for name in "$@"; do
    [ -z "$name" ] || names="$names,$(kind_of "$name"):$name"
done

mkdir -p "$folder"
chmod 700 "$folder"
cd "$folder"

for user in ems gateway ship mission console pms pcs bms grafana operator; do
    [ -s "$user.password" ] || openssl rand -hex 24 >"$user.password"
done

new_key="-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 3650"
# shellcheck disable=SC2086
[ -s ca.crt ] || quietly req -x509 $new_key -subj "/CN=shipboard-ems authority" -keyout ca.key -out ca.crt \
    -addext "keyUsage=critical,keyCertSign"
# shellcheck disable=SC2086
[ -s broker.crt ] || quietly req -x509 $new_key -subj /CN=broker -keyout broker.key -out broker.crt \
    -CA ca.crt -CAkey ca.key -addext "basicConstraints=critical,CA:FALSE" -addext "subjectAltName=$names"

for name in "$@"; do
    [ -n "$name" ] || continue
    check=-checkhost
    [ "$(kind_of "$name")" = DNS ] || check=-checkip
    openssl x509 -in broker.crt -noout "$check" "$name" | grep -q "does match" ||
        fail "the broker.crt in $folder is not for $name; delete it, and run this again"
done

# The containers' own users must read these. The folder keeps this machine's users out.
chmod 644 ./*.password ./*.crt broker.key
echo "The secrets are in $folder. Grafana's user is admin, with the password in grafana.password."
echo "The console's token is in operator.password."
