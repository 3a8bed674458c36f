#!/bin/busybox sh
# shellcheck shell=dash
# The scenes of the PC, which systemd runs. pc.rs judges them.

# shellcheck source=tests/qemu/scenes.sh
. /scenes.sh

# poke PORT BYTE
poke() {
    # shellcheck disable=SC2059 # the byte is an escape
    printf "$2" | dd of=/dev/port bs=1 seek=$(($1)) status=none
}

# A write to the scratch register of ttyS1.
cut_trace() {
    poke 0x2FF '\1'
}

# plug_in MOCK USB_PORT DEVICE
plug_in() {
    mock-usb "$1" "$2" &
    timeout 10 sh -c "until [ -e $3 ]; do sleep 0.1; done"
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

scene monitor
record report pnet-gateway monitor /dev/ttyS1 --baud 1200 --duration 1s

scene inverted
start /dev/ttyS1 'baud = 1200' 'direction = "rts-inverted"'
await_log 'port 1 is up'
ask 57 0x1A
ask 64 0xFF
stop
scene inverted-quiet
look_at /dev/ttyS1 rts-inverted
scene inverted-end
stty -F /dev/ttyS1 hupcl

# The gateway as it is installed: the real unit, on a PCI card, beside other masters.
scene asleep
for card in /sys/class/tty/ttyS*; do
    readlink -f "$card" | grep -q pci0000 && break
done
device=/dev/${card##*/}
registers=$(cat "$card/port")
chgrp dialout "$device"
chmod 660 "$device"
record report pnet-gateway doctor "$device" --baud 1200 --json
sleep 1
record power cat "$card/device/power/runtime_status"

# start_unit BAUD
start_unit() {
    masters=8
    configure "$device" "baud = $1"
    masters=1
    cp /gateway.toml /etc/pnet-gateway/config.toml
    ln -sf "/out/$scene.log" /run/gateway.log
    systemctl start pnet-gateway
    await_log 'port 1 is up'
    gateway=$(systemctl show --value --property MainPID pnet-gateway)
}

stop_unit() {
    record metrics wget -qO- http://127.0.0.1:9378/metrics
    systemctl stop pnet-gateway
    record result systemctl show --value --property Result pnet-gateway
}

scene unit
start_unit 300
record status cat "/proc/$gateway/status"
record mounts cat "/proc/$gateway/mounts"
record policies cut -d ' ' -f 2,41 "/proc/$gateway"/task/*/stat

# occupy_bus SECONDS: the card receives what is sent while its loopback is on. A driver that
# sets the chip up anew meanwhile turns that off, and the byte then shows as sent.
occupy_bus() {
    local end=$(($(centiseconds) + $1 * 100))
    while [ "$(centiseconds)" -lt $end ]; do
        poke $((registers + 4)) '\31'
        poke "$registers" U
        poke $((registers + 4)) '\11'
    done
}
occupy_bus 1
# After noise, a master at this rate keeps silent for 2.5 s.
scene pause
occupy_bus 1
sleep 2
record power cat "$card/device/power/runtime_status"
scene after-pause
sleep 1
ask 57 0x1A
stop_unit

# At this rate the gateway spins while a character leaves, as at 76,800 bit/s.
scene held-up
echo 1 >"$card/rx_trig_bytes"
start_unit 38400
kill -STOP "$gateway"
sleep 2
record power cat "$card/device/power/runtime_status"
kill -CONT "$gateway"
sleep 0.1
ask 64 0xFF
stop_unit

scene usb
for module in usb-common usbcore usbip-core vhci-hcd usbserial cp210x cdc-acm; do
    insmod "/$module.ko"
done
plug_in cp2102n 0 /dev/ttyUSB0
record report pnet-gateway doctor /dev/ttyUSB0 --json
# Forced, because a port that only listens does not name the masters that it hears.
start /dev/ttyUSB0 'baud = 2400' 'force = true'
await_log 'master 9'
record metrics wget -qO- http://127.0.0.1:9378/metrics
stop

driver=adapter
scene stuck
plug_in stuck-adapter 1 /dev/ttyACM0
record report pnet-gateway doctor /dev/ttyACM0
start /dev/ttyACM0
await_log 'has stopped responding'
sleep 1
stop

scene dead
plug_in dead-adapter 2 /dev/ttyACM1
start /dev/ttyACM1
sleep 1
stop

scene opening
start /dev/ttyACM1
stop

scene console
record report pnet-gateway doctor /dev/ttyS0 --baud 1200

finish
