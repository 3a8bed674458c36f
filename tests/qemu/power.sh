#!/usr/bin/env bash
# A guest that runs the gateway's unit, with the strict sandbox, and has its store on ext4.
# To kill it is to cut its power: all is lost that it has not handed to its disk.
# Usage: power.sh prepare OUT CACHE BINARY, with OUT/config.toml; then power.sh boot OUT IP:PORT.
set -euo pipefail
project=$(dirname "$(realpath "$0")")/../..
cd "$2"

if [[ $1 == boot ]]; then
    options='console=ttyS0 loglevel=1 panic=-1 cryptomgr.notests mitigations=off'
    exec qemu-system-x86_64 -accel tcg -m 256 -nodefaults -display none -no-reboot -serial stdio \
        -kernel vmlinuz -initrd initrd -append "$options" -drive file=disk,format=raw,if=virtio \
        -nic "user,model=virtio-net-pci,hostfwd=tcp:$3-:9378" </dev/null
fi

binary=$4
package=$(apt-cache depends linux-image-cloud-amd64 | awk '/Depends: linux-image/ { print $2 }')
kernel=$3/${package:?apt does not know the kernel; run apt-get update}
modules=(virtio_ring virtio virtio_pci_modern_dev virtio_pci_legacy_dev virtio_pci virtio_blk
    failover net_failover virtio_net)
if [[ ! -d $kernel ]]; then
    apt-get download -qq "$package"
    dpkg -x ./*.deb unpacked
    mkdir -p kept "$3"
    mv unpacked/boot/vmlinuz-* kept/vmlinuz
    # Some are built in, depending on the release.
    for module in "${modules[@]}"; do find unpacked -name "$module.ko*" -exec mv -t kept {} +; done
    find kept -name '*.xz' -exec unxz {} +
    mv -T kept "$kernel"
fi

units=root/etc/systemd/system
mkdir -p root/{bin,dev,proc,sys,run,tmp,usr/bin,var/tmp,var/lib,etc/pnet-gateway} $units/pnet-gateway.service.d
cp "$kernel/vmlinuz" .
cp "$kernel"/*.ko root
cp "$(command -v busybox)" root/bin
strip -o root/usr/bin/pnet-gateway "$binary"
cp --parents --dereference -t root /lib/systemd/systemd /etc/os-release
ldd "$binary" /lib/systemd/systemd | grep -o '/[^ ]* (' | cut -d ' ' -f 1 | sort -u |
    xargs cp --parents --dereference -t root
printf '%s\n' root:x:0:0::/: pnet-gateway:x:100:100::/: >root/etc/passwd
printf '%s\n' root:x:0: pnet-gateway:x:100: >root/etc/group
install -m 644 config.toml root/etc/pnet-gateway
cp "$project/systemd/pnet-gateway.service" $units
cp "$project/systemd/strict.conf" $units/pnet-gateway.service.d
printf '%s\n' '[Service]' StandardError=file:/dev/ttyS0 WatchdogSec=0 >$units/pnet-gateway.service.d/test.conf
echo '[Unit]' >$units/sysinit.target
cat >root/init <<END
#!/bin/busybox sh
/bin/busybox --install -s /bin
mount -t devtmpfs none /dev
for module in ${modules[*]}; do [ -e /\$module.ko ] && insmod /\$module.ko; done
mount -t ext4 /dev/vda /var/lib
ifconfig eth0 10.0.2.15
exec /lib/systemd/systemd --unit=pnet-gateway.service --log-target=null --show-status=0
END
chmod +x root/init
(cd root && find . | cpio --quiet -o -H newc) >initrd
/sbin/mkfs.ext4 -q disk 128M
