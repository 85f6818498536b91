#!/bin/sh
# Install the Debian packages named as arguments. Only root on Debian or Ubuntu can; others are told what to ask for.
set -eu

missing=
for package in "$@"; do
    dpkg-query --show --showformat '${Status}' "$package" 2>/dev/null | grep -q 'ok installed' || missing="$missing $package"
done
[ -n "$missing" ] || exit 0

if [ "$(id -u)" != 0 ] || ! command -v apt-get >/dev/null; then
    echo "System packages are missing. On Debian or Ubuntu: sudo apt-get install$missing" >&2
    echo "For other systems, or without root, see docs/installation.md." >&2
    exit 1
fi

export DEBIAN_FRONTEND=noninteractive
for attempt in 1 2 3; do
    apt-get update -qq || true # one unreachable source must not hide the others
    # shellcheck disable=SC2086
    apt-get install -y -qq --no-install-recommends -o DPkg::Lock::Timeout=120 $missing && exit 0
    sleep $((10 * attempt))
done
exit 1
