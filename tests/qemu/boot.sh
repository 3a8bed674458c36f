#!/usr/bin/env bash
# Boots one of Debian's kernels in QEMU, with pc.sh or arm.sh as its only job.
# Usage: boot.sh pc|arm KERNEL_PACKAGE CACHE OUT [BINARY]. The Arm machine builds its own binary.
# The guest's files start from OUT/root. It leaves OUT/console and OUT/trace.
set -euo pipefail
here=$(dirname "$(realpath "$0")")
project=$here/../..
machine=$1 series=$2 cache=$3 out=$4 binary=${5-}
cd "$out"

apt_options=()
if [[ $machine == arm ]]; then
    # Lists of its own, so that the host's apt need not know the architecture.
    lists=$cache/apt-arm64
    apt_options=(-o APT::Architecture=arm64 -o APT::Architectures=arm64
        -o "Dir::State::lists=$lists" -o "Dir::Cache=$lists" -o Dir::State::status=/dev/null)
    mkdir -p "$lists/partial"
    [[ -d $cache/$series ]] || apt-get "${apt_options[@]}" update -qq
fi

# unpack PACKAGE PATTERN...: puts those of its files in kept, without their folders.
unpack() {
    apt-get "${apt_options[@]}" download -qq "$1"
    shift
    dpkg --fsys-tarfile ./*.deb | tar -x -C kept --wildcards --transform 's,.*/,,' "$@"
    rm ./*.deb
}

package=$(apt-cache "${apt_options[@]}" depends "$series" | awk '/Depends: linux-image/ { print $2 }')
kernel=$cache/$series/${package:?apt does not know $series; run apt-get update}
if [[ ! -d $kernel ]]; then
    mkdir kept
    if [[ $machine == arm ]]; then
        unpack "$package" './boot/vmlinuz-*'
        unpack busybox-static '*/bin/busybox'
    else
        unpack "$package" './boot/vmlinuz-*' \
            '*/'{usb-common,usbcore,usbip-core,vhci-hcd,usbserial,cp210x,cdc-acm}'.ko*'
        find kept -name '*.xz' -exec unxz {} +
    fi
    mv kept/vmlinuz-* kept/vmlinuz
    mkdir -p "$cache/$series"
    mv -T kept "$kernel"
fi

mkdir -p root/{bin,dev,proc,sys,out,usr/bin}
cp "$here/scenes.sh" root
install "$here/$machine.sh" root/init
options='console=ttyS0 loglevel=1 panic=-1 cryptomgr.notests mitigations=off'

prepare_pc() {
    cp "$(command -v busybox)" root/bin
    cp "$kernel"/*.ko root
    strip -o root/usr/bin/pnet-gateway "$binary"
    (cd "$here" && rustc --edition 2024 -C strip=symbols -o "$out/root/bin/mock-usb" usb/main.rs)

    # The host's systemd, with the gateway's own unit and nothing else to start.
    local programs=(/lib/systemd/systemd /bin/systemctl) units=root/etc/systemd/system
    cp --parents --dereference -t root "${programs[@]}" /etc/os-release
    ldd "$binary" "${programs[@]}" | grep -o '/[^ ]* (' | cut -d ' ' -f 1 | sort -u |
        xargs cp --parents --dereference -t root
    mkdir -p root/{etc/pnet-gateway,run,tmp,var/tmp,var/lib} $units/pnet-gateway.service.d
    printf '%s\n' root:x:0:0::/: pnet-gateway:x:100:100::/: >root/etc/passwd
    printf '%s\n' root:x:0: pnet-gateway:x:100: dialout:x:20:pnet-gateway >root/etc/group
    cp "$project/systemd/pnet-gateway.service" $units
    printf '%s\n' '[Service]' StandardError=append:/run/gateway.log >$units/pnet-gateway.service.d/log.conf
    echo '[Unit]' >$units/sysinit.target
    printf '%s\n' '[Unit]' FailureAction=reboot-immediate \
        '[Service]' ExecStart=/init Environment=PATH=/bin:/usr/bin StandardOutput=null >$units/scenes.service
    options+=' rdinit=/lib/systemd/systemd systemd.unit=scenes.service'
    options+=' systemd.log_target=null systemd.show_status=0'
    qemu=(qemu-system-x86_64 -serial file:console -serial null
        -chardev "null,id=card" -device "pci-serial,chardev=card")
}

prepare_arm() {
    cp "$kernel/busybox" root/bin
    binary=$("$here/build-arm.sh")
    aarch64-linux-gnu-strip -o root/usr/bin/pnet-gateway "$binary"
    mkdir root/lib
    cp /usr/aarch64-linux-gnu/lib/{ld-linux-aarch64.so.1,libc.so.6,libm.so.6,libgcc_s.so.1} root/lib

    qemu=(qemu-system-aarch64 -machine virt -cpu cortex-a72 -serial null)
    "${qemu[@]}" -m 256 -nodefaults -display none -machine dumpdtb=board.dtb
    fdtput board.dtb /pl011@9000000 linux,rs485-enabled-at-boot-time
    qemu+=(-dtb board.dtb -trace pl011_write
        -chardev "file,id=console,path=console" -device "pci-serial,chardev=console")
}

if [[ $machine == arm ]]; then prepare_arm; else prepare_pc; fi
(cd root && find . | cpio --quiet -o -H newc) >initrd

# With -icount the guest's clock counts instructions, so a busy host cannot make it late.
timeout 300 "${qemu[@]}" -accel tcg -icount shift=2,sleep=off -m 256 -nodefaults -display none \
    -no-reboot -kernel "$kernel/vmlinuz" -initrd initrd -append "$options" -trace serial_write -D trace
