#!/bin/sh
# Hashes a password for each <user>.password among the secrets, and starts the broker.
set -eu
umask 077
rm -f /tmp/passwords
for file in /run/secrets/*.password; do
    echo "$(basename "$file" .password):$(cat "$file")"
done >/tmp/passwords
mosquitto_passwd -U /tmp/passwords
exec mosquitto -c /mosquitto/config/mosquitto.conf
