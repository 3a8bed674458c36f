# shellcheck shell=bash
# Sourced in this directory, it makes cargo able to build for the RP2040. It sets `target`, and
# `clippy` to the linter that goes with the compiler.

target=thumbv6m-none-eabi
clippy="clippy-driver"
debian=$PWD/target/debian-rust

# Where rustup cannot fetch the target: unpacks Debian's compiler, which comes with the source of
# its library, and builds the two crates that a program without std needs. Installs nothing.
unpack_debian() (
    rm -rf "$debian"
    mkdir -p "$debian"
    cd "$debian" || exit
    needs() { apt-cache depends "$1" | sed -n "s/.*Depends: \($2.*\)/\1/p" | head -n 1; }
    std=$(needs libstd-rust-web-dev libstd-rust-web-)
    apt-get download -qq rustc-web rust-web-{clippy,src} libstd-rust-web-dev "$std" "$(needs "$std" libllvm)"
    for package in *.deb; do
        dpkg-deb --fsys-tarfile "$package" | tar x --no-wildcards-match-slash --exclude='./usr/src/*/src' --exclude=./usr/share/doc
        rm "$package"
    done
    libraries=$(dirname usr/lib/*/librustc_driver-*.so)
    for tool in rustc clippy-driver; do
        printf '#!/bin/sh\nLD_LIBRARY_PATH="%s" exec "%s" "$@" --sysroot "%s"\n' \
            "$debian/$libraries" "$debian/usr/bin/$tool" "$debian/usr" >$tool
        chmod +x $tool
    done
    host=$(rustc --print host-tuple)
    mkdir -p usr/lib/rustlib/{"$host"/bin,$target/lib}
    ln -sf "$(rustc --print sysroot)/lib/rustlib/$host/bin/rust-lld" "usr/lib/rustlib/$host/bin/"
    compile() {
        RUSTC_BOOTSTRAP=1 ./rustc --edition 2024 -O --target $target --cap-lints allow --crate-type rlib \
            -Zforce-unstable-if-unmarked --out-dir usr/lib/rustlib/$target/lib --crate-name "$@"
    }
    compile core usr/src/rustc-*/library/core/src/lib.rs
    compile compiler_builtins usr/src/rustc-*/library/compiler-builtins/compiler-builtins/src/lib.rs \
        --cfg=thumb{,_1} --cfg=feature=\"{compiler-builtins,mem}\"
    touch ready
)

if [[ ! -d $(rustc --print target-libdir --target $target) ]]; then
    if [[ -e $debian/ready ]] || ! rustup target add $target; then
        [[ -e $debian/ready ]] || unpack_debian
        export RUSTC=$debian/rustc
        # shellcheck disable=SC2034 # it is for the script that sources this
        clippy=$debian/clippy-driver
    fi
fi
