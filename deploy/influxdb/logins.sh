#!/bin/sh
# InfluxDB's image runs this once, on its first start. Icepoint may write to the bucket and Grafana
# may only read it. These are 1.x logins because, unlike a token, they take a secret of our choosing.
set -eu

# On a command line, the secrets would show in the host's list of processes.
post() {
    curl --fail-with-body --silent --show-error --config - <<EOF
url = $INFLUX_HOST/private/legacy/authorizations$1
header = "Authorization: Token $(cat /run/secrets/influxdb-admin-token)"
data = $(printf %s "$2" | tr -d ' ')
EOF
}

may() {
    printf '{"action": "%s", "resource": {"type": "buckets", "orgID": "%s", "id": "%s"}}' \
        "$1" "$DOCKER_INFLUXDB_INIT_ORG_ID" "$DOCKER_INFLUXDB_INIT_BUCKET_ID"
}

login() {
    made=$(post "" "{\"token\": \"$1\", \"orgID\": \"$DOCKER_INFLUXDB_INIT_ORG_ID\", \"permissions\": [$2]}")
    id=$(echo "$made" | grep -o 'authorizations/[0-9a-f]*' | head -n 1)
    post "/${id#*/}/password" "{\"password\": \"$(cat "/run/secrets/influxdb-$1")\"}"
}

login icepoint "$(may read), $(may write)"
login grafana "$(may read)"
