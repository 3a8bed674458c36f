#!/usr/bin/env bash
# Tries an arm64 package under qemu-user: the demo, a read and a write.
# Usage: arm64.sh PACKAGE.deb. It needs qemu-user and libc6-arm64-cross.
set -euo pipefail
work=$(mktemp -d)
dpkg-deb --extract "$1" "$work"
[[ $(dpkg-deb --field "$1" Architecture) == arm64 ]]
gateway=(qemu-aarch64 -L /usr/aarch64-linux-gnu "$work/usr/bin/pnet-gateway")

"${gateway[@]}" demo --listen 127.0.0.1:0 --http 127.0.0.1:0 >"$work/demo" 2>&1 &
demo=$!
trap 'kill $demo; wait $demo; rm -r "$work"' EXIT
until grep -q 'AnalogIn [0-9]' "$work/demo"; do
    if ((SECONDS > 120)); then
        cat "$work/demo"
        exit 1
    fi
    sleep 0.5
done
echo 'ok: the demo shows readings'

address=$(sed -n 's/.* read --gateway \([^ ]*\) .*/\1/p' "$work/demo")
"${gateway[@]}" write --gateway "$address" 41.1.57 0x87 --type real 85.5
[[ $("${gateway[@]}" read --gateway "$address" 41.1.57 0x87 --type real) == 85.5 ]]
echo 'ok: what is written is read back'
