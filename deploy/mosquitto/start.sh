#!/bin/sh
# Starts Mosquitto with an account for each file of secrets/mqtt. It wants its passwords hashed, and
# in files that only its own user can read, which files mounted from the host are not.
set -eu
umask 077

cat /mosquitto/config/acl > /mosquitto/run/acl
for file in /mosquitto/accounts/*; do
    printf '%s:%s\n' "${file##*/}" "$(cat "$file")"
done > /mosquitto/run/passwords
mosquitto_passwd -U /mosquitto/run/passwords

# For the health check. On a command line, the password would show in the host's list of processes.
printf -- '-u alerts\n-P %s\n' "$(cat /mosquitto/accounts/alerts)" > /mosquitto/run/mosquitto_sub

exec mosquitto -c /mosquitto/config/mosquitto.conf
