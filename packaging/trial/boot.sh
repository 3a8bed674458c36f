#!/usr/bin/env bash
# Tries a package under a real systemd: boots Debian 12 in QEMU, where guest.sh installs and uses it.
# Usage, as root: boot.sh PACKAGE.deb [RELEASED.deb]. The second is an earlier release's, from which
# the first is upgraded to. It needs mmdebstrap, qemu-system-x86, busybox-static and cpio.
set -euo pipefail
here=$(dirname "$(realpath "$0")")
cache=$here/../../target/trial
package=$(realpath "$1")
released=${2:+$(realpath "$2")}
mkdir -p "$cache"
cd "$cache"
work=$(mktemp -d -p "$PWD")
trap 'rm -r "$work"' EXIT

if [[ ! -f debian.tar ]]; then
    apt-cache depends linux-image-amd64 | awk '/Depends: linux-image/ { print $2; exit }' |
        (cd "$work" && xargs apt-get download -qq)
    dpkg --fsys-tarfile "$work"/*.deb | tar -xO --wildcards './boot/vmlinuz-*' >vmlinuz
    mmdebstrap --variant=essential --include=systemd,udev,dbus,adduser,procps \
        --dpkgopt='path-exclude=/usr/share/locale/*' bookworm "$work/debian.tar"
    mv "$work/debian.tar" .
fi

# The next version has another default configuration, so that dpkg has to choose between the files.
mkdir -p "$work"/root/{bin,new,trial}
cp "$package" "$work/root/trial/first.deb"
[[ -z $released ]] || cp "$released" "$work/root/trial/released.deb"
dpkg-deb --raw-extract "$package" "$work/next"
sed -i 's/^Version: .*/&+next/' "$work/next/DEBIAN/control"
echo '# A new default.' >>"$work/next/etc/pnet-gateway/config.toml"
dpkg-deb -Znone --build "$work/next" "$work/root/trial/next.deb" >/dev/null

cp "$here/guest.sh" "$here/../../docs/install.md" "$(command -v busybox)" "$work/root/trial"
ln debian.tar "$work/root"
cat >"$work/root/init" <<'INIT'
#!/trial/busybox sh
/trial/busybox --install -s /bin
mount -t tmpfs -o mode=755 root /new
tar -xf debian.tar -C /new
cp -r trial /new
exec switch_root /new /lib/systemd/systemd
INIT
chmod +x "$work/root/init"
(cd "$work/root" && find . | cpio --quiet -o -H newc) >"$work/initrd"

timeout 1800 qemu-system-x86_64 -accel tcg -m 1536 -nodefaults -display none -no-reboot \
    -kernel vmlinuz -initrd "$work/initrd" -serial stdio -serial "file:$work/wire" \
    -append 'console=ttyS0 quiet panic=-1 cryptomgr.notests mitigations=off
        systemd.run=/trial/guest.sh systemd.run_success_action=reboot-immediate
        systemd.run_failure_action=reboot-immediate' </dev/null | tee console

grep -q '^the trial is passed' console
if ! od -An -v -tx1 "$work/wire" | tr -d '\n' | grep -q '39 81 02 03 00 1a 01'; then
    echo 'the request never left the UART' >&2
    exit 1
fi
echo 'ok: the request left the UART'
