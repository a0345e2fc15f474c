#!/bin/sh
# Installs Debian's packages of the programs that the tests drive, where they are missing.
# Failing is no error here: the tests that lack a program skip, or fail under CI=true.
PATH="$PATH:/usr/sbin:/usr/local/sbin"
packages=""
for pair in mosquitto:mosquitto mosquitto_pub:mosquitto-clients influxd:influxdb \
    chromium:chromium pdftotext:poppler-utils; do
    command -v "${pair%:*}" >/dev/null || packages="$packages ${pair#*:}"
done
[ -z "$packages" ] && exit 0

[ "$(id -u)" = 0 ] || as_root="sudo --non-interactive"
if ! command -v apt-get >/dev/null || ! $as_root true 2>/dev/null; then
    echo "Cannot install$packages without apt-get and root. The tests that need them will skip."
    exit 0
fi
echo "Installing Debian's packages:$packages"
$as_root apt-get update -qq
$as_root env DEBIAN_FRONTEND=noninteractive \
    apt-get install -qq --yes --no-install-recommends $packages >/dev/null ||
    echo "Could not install$packages. The tests that need them will skip."
