#!/usr/bin/env bash
# Builds the Debian package in target/debian, and prints its path. It needs cargo-deb and dpkg-dev.
set -euo pipefail
cd "$(dirname "$0")/.."
# Cargo.toml names files under target/.
export CARGO_TARGET_DIR=$PWD/target

cargo build --release --locked
gateway=target/release/pnet-gateway
share=target/package/share
rm -rf target/package
mkdir -p $share/{bash-completion/completions,zsh/vendor-completions,fish/vendor_completions.d}
mkdir -p $share/{doc/,}pnet-gateway

$gateway manual $share/man/man1
$gateway completions bash >$share/bash-completion/completions/pnet-gateway
$gateway completions zsh >$share/zsh/vendor-completions/_pnet-gateway
$gateway completions fish >$share/fish/vendor_completions.d/pnet-gateway.fish
cp -r README.md docs config $share/doc/pnet-gateway
cp -r contrib/{prometheus,grafana,wireshark} $share/pnet-gateway
rm -f $share/pnet-gateway/*/{.luacheckrc,*.test.yml}

SOURCE_DATE_EPOCH=${SOURCE_DATE_EPOCH:-$(git log -1 --format=%ct 2>/dev/null || date +%s)}
export SOURCE_DATE_EPOCH
version=$($gateway --version | cut -d ' ' -f 2)
maintainer=$(sed -n 's/^maintainer = "\(.*\)"$/\1/p' Cargo.toml)
cat >target/package/changelog <<END
pnet-gateway ($version-1) unstable; urgency=medium

  * Package version $version.

 -- $maintainer  $(date --utc --rfc-email --date "@$SOURCE_DATE_EPOCH")
END

cargo deb --locked --no-build --package pnet-gateway
