#!/usr/bin/env bash
# Builds the Debian package in target/debian, and prints its path. It needs cargo-deb and dpkg-dev.
# `build.sh arm64` builds it for 64-bit Arm, which takes what arm64-cargo names, and qemu-user.
set -euo pipefail
cd "$(dirname "$0")/.."
# Cargo.toml names files under target/.
export CARGO_TARGET_DIR=$PWD/target

case ${1:-} in
'')
    target=$(rustc --print host-tuple)
    cargo build --release --locked
    program=(target/release/pnet-gateway)
    for_target=()
    ;;
arm64)
    target=aarch64-unknown-linux-gnu
    packaging/arm64-cargo build --release --locked
    program=(qemu-aarch64 -L /usr/aarch64-linux-gnu "target/$target/release/pnet-gateway")
    for_target=(--target "$target" --variant arm64 --no-strip)
    ;;
*)
    echo "usage: $0 [arm64]" >&2
    exit 2
    ;;
esac
gateway() { "${program[@]}" "$@"; }
firmware=$(firmware/build)

share=target/package/share
rm -rf target/package
mkdir -p $share/{bash-completion/completions,zsh/vendor-completions,fish/vendor_completions.d}
mkdir -p $share/{doc/,}pnet-gateway

gateway manual $share/man/man1
gateway completions bash >$share/bash-completion/completions/pnet-gateway
gateway completions zsh >$share/zsh/vendor-completions/_pnet-gateway
gateway completions fish >$share/fish/vendor_completions.d/pnet-gateway.fish
cp -r README.md CHANGELOG.md CONTRIBUTING.md LICENSE-* docs config $share/doc/pnet-gateway
cp -r contrib/{prometheus,grafana,wireshark} $share/pnet-gateway
sed -i 's|](\.\./contrib/|](/usr/share/pnet-gateway/|g' $share/doc/pnet-gateway/docs/*.md
cp "$firmware" $share/pnet-gateway
packaging/licences "$target" >$share/doc/pnet-gateway/licences.txt
rm -f $share/pnet-gateway/*/{.luacheckrc,*.test.yml}

SOURCE_DATE_EPOCH=${SOURCE_DATE_EPOCH:-$(git log -1 --format=%ct 2>/dev/null || date +%s)}
export SOURCE_DATE_EPOCH
version=$(gateway --version | cut -d ' ' -f 2)
maintainer=$(sed -n 's/^maintainer = "\(.*\)"$/\1/p' Cargo.toml)
cat >target/package/changelog <<END
pnet-gateway ($version-1) unstable; urgency=medium

  * Package version $version.

 -- $maintainer  $(date --utc --rfc-email --date "@$SOURCE_DATE_EPOCH")
END

cargo deb --locked --no-build --package pnet-gateway "${for_target[@]}"
