#!/bin/busybox sh
# shellcheck shell=dash
# The guest's only job: uses the gateway in one scene after another, and leaves what it saw in
# files. main.rs judges them. The console stays silent until the end, because the trace does not
# say which UART a write went to.

/bin/busybox --install -s /bin
mount -t devtmpfs dev /dev
mount -t proc proc /proc
mount -t sysfs sys /sys
ip link set lo up
cd /out || exit
exec >init 2>&1

# Cuts the trace, by a write to the scratch register of ttyS1.
scene() {
    scene=$1
    echo "$scene" >>scenes
    printf '\1' | dd of=/dev/port bs=1 seek=$((0x2FF)) status=none
}

# record NAME COMMAND...
record() {
    local file="$scene.$1"
    shift
    "$@" >"$file" 2>"$file.errors"
    echo $? >"$file.status"
}

await_log() {
    for _ in $(seq 100); do
        grep -q "$1" "$scene.log" && return
        sleep 0.1
    done
    echo "$scene: the log never said: $1"
}

# start DEVICE SETTING...
start() {
    printf '%s\n' '[metrics]' 'listen = "127.0.0.1:9378"' \
        '[[udp]]' 'port = 2' 'address = 41' 'listen = "127.0.0.1:34378"' \
        '[[serial]]' 'port = 1' 'address = 1' 'masters = 1' 'driver = "uart"' \
        "device = \"$1\"" >/gateway.toml
    shift
    printf '%s\n' "$@" >>/gateway.toml
    : >"$scene.log"
    pnet-gateway run --config /gateway.toml >>"$scene.log" 2>&1 &
    gateway=$!
    await_log 'port 2 is up'
}

stop() {
    kill "$gateway"
    record exit wait "$gateway"
}

ask() {
    record "read$1" pnet-gateway read "41.1.$1" "$2" --type byte
}

settings() {
    stty -a -F /dev/ttyS1
    cat /sys/class/tty/ttyS1/rx_trig_bytes
}

scene setup
stty -F /dev/ttyS1 4800 cstopb ixoff
record settings settings

scene doctor
record report pnet-gateway doctor /dev/ttyS1 --json
record settings settings

scene inexact
start /dev/ttyS1 'baud = 76800'
await_log 'port 1'
ask 57 0x1A
stop
record settings settings

scene forced
start /dev/ttyS1 'baud = 76800' 'force = true'
await_log 'port 1 is up'
stop

scene send
start /dev/ttyS1 'baud = 1200'
await_log 'port 1 is up'
record trigger cat /sys/class/tty/ttyS1/rx_trig_bytes
ask 57 0x1A
ask 64 0xFF
stop
record settings settings

scene rts
start /dev/ttyS1 'baud = 1200' 'direction = "rts"'
await_log 'port 1 is up'
ask 57 0x1A
ask 64 0xFF
stop

scene listen
start /dev/ttyS1 'baud = 1200' 'listen_only = true'
await_log 'port 1 is up'
ask 57 0x1A
# Longer than any master keeps silent on an idle bus.
sleep 2
scene second
record report pnet-gateway doctor /dev/ttyS1
scene close
stop

scene usb
for module in usb-common usbcore usbip-core vhci-hcd usbserial cp210x; do
    insmod "/$module.ko"
done
cp2102n &
timeout 10 sh -c 'until [ -e /dev/ttyUSB0 ]; do sleep 0.1; done'
record report pnet-gateway doctor /dev/ttyUSB0 --json
# Forced, because a port that only listens does not name the masters that it hears.
start /dev/ttyUSB0 'baud = 2400' 'force = true'
await_log 'master 9'
record metrics wget -qO- http://127.0.0.1:9378/metrics
stop

scene end
for file in *; do
    printf '\f%s\n' "$file"
    cat "$file"
done >/dev/ttyS0
reboot -f
