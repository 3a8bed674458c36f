#!/bin/busybox sh
# shellcheck shell=dash
# What the guests' scripts share. Each uses the gateway in one scene after another, and leaves what
# it saw in files. The console stays silent until the end, because the trace does not say which
# 16550 a write went to. A script defines cut_trace, which marks the start of a scene there.

/bin/busybox --install -s /bin
cd /out || exit
exec >init 2>&1

masters=1
driver=uart

scene() {
    scene=$1
    echo "$scene" >>scenes
    cut_trace
}

centiseconds() {
    read -r uptime _ </proc/uptime
    echo "${uptime%.*}${uptime#*.}"
}

# record NAME COMMAND...
record() {
    local file="$scene.$1" started
    shift
    started=$(centiseconds)
    "$@" >"$file" 2>"$file.errors"
    echo $? >"$file.status"
    echo $(($(centiseconds) - started)) >"$file.centiseconds"
}

await_log() {
    for _ in $(seq 100); do
        grep -q "$1" "$scene.log" && return
        sleep 0.1
    done
    echo "$scene: the log never said: $1"
}

# configure DEVICE SETTING...
configure() {
    printf '%s\n' '[metrics]' 'listen = "127.0.0.1:9378"' \
        '[[udp]]' 'port = 2' 'address = 41' 'listen = "127.0.0.1:34378"' \
        '[[serial]]' 'port = 1' 'address = 1' "masters = $masters" "driver = \"$driver\"" \
        "device = \"$1\"" >/gateway.toml
    shift
    printf '%s\n' "$@" >>/gateway.toml
    : >"$scene.log"
}

# start DEVICE SETTING...
start() {
    configure "$@"
    pnet-gateway run --config /gateway.toml >>"$scene.log" 2>&1 &
    gateway=$!
    await_log 'port 2 is up'
}

stop() {
    kill "$gateway"
    record exit wait "$gateway"
}

# ask NODE SOFTWIRE
ask() {
    record "read$1" pnet-gateway read "41.1.$1" "$2" --type byte
}

# look_at DEVICE DIRECTION: uses a port in each of the three ways that must not drive its line.
look_at() {
    record report pnet-gateway doctor "$1" --baud 1200 --direction "$2" --json
    record monitor pnet-gateway monitor "$1" --baud 1200 --direction "$2" --duration 1s
    start "$1" 'baud = 1200' "direction = \"$2\"" 'listen_only = true'
    await_log 'port 1 is up'
    sleep 1
    stop
}

finish() {
    scene end
    for file in *; do
        printf '\f%s\n' "$file"
        cat "$file"
    done >/dev/ttyS0
    printf '\f%s\n' kernel-messages >/dev/ttyS0
    reboot -f
}
