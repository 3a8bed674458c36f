#!/usr/bin/env bash
# Boots Debian's kernel in QEMU with init.sh as its only job.
# Usage: boot.sh BINARY CACHE OUT. It leaves OUT/console and OUT/trace.
set -euo pipefail
here=$(dirname "$(realpath "$0")")
binary=$1 cache=$2 out=$3

package=$(apt-cache depends linux-image-amd64 | awk '/Depends: linux-image/ { print $2; exit }')
kernel=$cache/${package:?apt knows no kernel; run apt-get update}
cd "$out"
if [[ ! -d $kernel ]]; then
    apt-get download -qq "$package"
    dpkg -x ./*.deb unpacked
    mkdir kept
    cp unpacked/boot/vmlinuz-* kept/vmlinuz
    for module in usb-common usbcore usbip-core vhci-hcd usbserial cp210x; do
        find unpacked -name "$module.ko" -exec cp {} kept \;
    done
    rm -r unpacked ./*.deb
    mv -T kept "$kernel"
fi

mkdir -p root/{bin,dev,proc,sys,out}
cp "$(command -v busybox)" root/bin
cp "$kernel"/*.ko root
install "$here/init.sh" root/init
strip -o root/bin/pnet-gateway "$binary"
(cd "$here" && rustc --edition 2024 -C strip=symbols -o "$out/root/bin/cp2102n" cp2102n.rs)
ldd "$binary" | grep -o '/[^ ]*' | xargs cp --parents --dereference -t root
(cd root && find . | cpio --quiet -o -H newc) >initrd

# With -icount the guest's clock counts instructions, so a busy host cannot make it late.
timeout 300 qemu-system-x86_64 -accel tcg -icount shift=2,sleep=off -m 256 \
    -nodefaults -display none -no-reboot -kernel "$kernel/vmlinuz" -initrd initrd \
    -append 'console=ttyS0 loglevel=1 panic=-1 cryptomgr.notests mitigations=off' \
    -serial file:console -serial null -trace serial_write -D trace
