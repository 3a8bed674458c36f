#!/bin/busybox sh
# shellcheck shell=dash
# The scenes of the Arm machine, whose device tree turns the PL011's RS-485 mode on. arm.rs judges
# them. The console is a 16550 on PCI.

# shellcheck source=tests/qemu/scenes.sh
. /scenes.sh
mount -t devtmpfs dev /dev
mount -t proc proc /proc
mount -t sysfs sys /sys
ip link set lo up

cut_trace() {
    printf '\36' >/dev/ttyS0
}

# Holds the gateway up, between two frames.
freeze() {
    while kill -STOP "$gateway" && sleep 0.1 && ! grep -q RTS /proc/tty/driver/ttyAMA; do
        kill -CONT "$gateway"
        sleep 0.1
    done
}

# send DIRECTION: two requests, with two seconds between them in which the port falls asleep.
send() {
    start /dev/ttyAMA0 'baud = 1200' "direction = \"$1\""
    await_log 'port 1 is up'
    ask 57 0x1A
    freeze
    sleep 2
    record power cat /sys/class/tty/ttyAMA0/device/power/runtime_status
    kill -CONT "$gateway"
    ask 64 0xFF
}

scene board
record real pnet-gateway doctor /dev/ttyAMA0 --json
look_at /dev/ttyAMA0 auto

scene kernel
start /dev/ttyAMA0 'baud = 1200'
await_log 'port 1 is up'
ask 57 0x1A
ask 64 0xFF
stop

scene gateway
send rts-inverted
stop
scene stopped
look_at /dev/ttyAMA0 none

scene doomed
start /dev/ttyAMA0 'baud = 1200' 'direction = "rts-inverted"'
await_log 'port 1 is up'
freeze
scene killed
kill -KILL "$gateway"
record kill wait "$gateway"
look_at /dev/ttyAMA0 auto

# The mode is off now. With its device tree hidden, the port is one of a board that says nothing.
scene hide
mount -t tmpfs none /sys/firmware/devicetree/base/pl011@9000000
record report pnet-gateway doctor /dev/ttyAMA0 --json
scene plain
start /dev/ttyAMA0 'baud = 1200'
await_log 'port 1 is up'
ask 57 0x1A
ask 64 0xFF
stop

finish
