#!/usr/bin/env bash
# Builds the Arm guest's binary, and prints its path.
# It has a target directory of its own, so that no other cargo has to wait for its lock.
set -euo pipefail
cd "$(dirname "$0")/../.."

packaging/arm64-cargo build --quiet --locked --target-dir target/arm-guest \
    --config profile.dev.opt-level=0 --config profile.dev.debug=false
echo "$PWD/target/arm-guest/aarch64-unknown-linux-gnu/debug/pnet-gateway"
