# Sourced by the scripts: finds the checkout, and installs what a script needs if it is missing.
# shellcheck shell=bash

set -euo pipefail

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/../.." && pwd)
# icd.json names the library by its place in the checkout.
export CARGO_TARGET_DIR=$root/target
# rustup's tools go first, since a distribution's Rust is often too old.
export PATH=${CARGO_HOME:-$HOME/.cargo}/bin:$PATH

say() { echo "${0##*/}: $*" >&2; }
fail() { say "$@"; exit 1; }

has_command() { command -v "$1"; }
has_header() { echo "#include <$1>" | cc -E -; }
has_library() { PATH=$PATH:/sbin:/usr/sbin ldconfig -p | grep -F "$1"; }

# Looks for what a Debian package provides rather than for the package, so that it works on any distribution.
is_present() {
    case $1 in
        binutils) has_command readelf ;;
        ca-certificates) [ -s /etc/ssl/certs/ca-certificates.crt ] || [ -d /etc/pki/tls ] ;;
        gcc) has_command cc ;;
        glmark2-x11) has_command glmark2 ;;
        glslang-tools) has_command glslangValidator ;;
        libc6-dev) has_header stdio.h ;;
        libgl1-mesa-dri) compgen -G '/usr/lib*/dri/zink_dri.so' || compgen -G '/usr/lib/*/dri/zink_dri.so' ;;
        libvulkan-dev) has_header vulkan/vulkan_core.h ;;
        libvulkan1) has_library libvulkan.so.1 ;;
        libx11-xcb1) has_library libX11-xcb.so.1 ;;
        libxcb1) has_library libxcb.so.1 ;;
        mesa-utils) has_command glxinfo ;;
        mesa-vulkan-drivers) compgen -G '/usr/share/vulkan/icd.d/lvp_icd*.json' ;;
        netpbm) has_command xwdtopnm ;;
        python3-venv) python3 -c 'import ensurepip' ;;
        spirv-tools) has_command spirv-as ;;
        vkd3d-demos) has_command vkd3d-gears ;;
        vulkan-tools) has_command vkcube ;;
        vulkan-validationlayers) has_library libVkLayer_khronos_validation.so ;;
        xvfb) has_command Xvfb ;;
        *) has_command "$1" ;;
    esac >/dev/null 2>&1
}

# need PACKAGE...: installs the missing ones with apt, and elsewhere names them.
need() {
    local package missing=() as_root=(env DEBIAN_FRONTEND=noninteractive)
    for package; do
        is_present "$package" || missing+=("$package")
    done
    [ ${#missing[@]} -gt 0 ] || return 0

    is_present apt-get || fail "install these packages first (the names are Debian's): ${missing[*]}"
    if [ "$(id -u)" != 0 ]; then
        is_present sudo || fail "as root, run: apt-get install ${missing[*]}"
        as_root=(sudo "${as_root[@]}")
    fi
    say "installing ${missing[*]}"
    # One unreachable source fails the update, yet the packages may well come from the others.
    "${as_root[@]}" apt-get update -qq >&2 </dev/null || true
    "${as_root[@]}" apt-get install -qq --yes --no-install-recommends "${missing[@]}" >&2 </dev/null
}

rust_is_new_enough() {
    local wanted found
    wanted=$(sed -n 's/^rust-version = "\(.*\)"/\1/p' "$root/Cargo.toml")
    found=$(cargo --version 2>/dev/null | cut -d ' ' -f 2) || return 1
    printf '%s\n' "$wanted" "$found" | sort --version-sort --check=quiet
}

# Switches this script to rustup's stable Rust. The user's default toolchain and shell stay as they are.
use_stable_rust() {
    if ! is_present rustup; then
        need curl ca-certificates
        say "installing rustup"
        curl --proto '=https' --tlsv1.2 -sSf https://sh.rustup.rs |
            RUSTUP_INIT_SKIP_PATH_CHECK=yes sh -s -- -y --quiet --no-modify-path --profile minimal >&2
        hash -r
    fi
    export RUSTUP_TOOLCHAIN=stable
    rust_is_new_enough || rustup toolchain install stable --profile minimal --no-self-update >&2
}

# need_to_build [PACKAGE...]: Rust, a linker, the Vulkan loader, and these packages.
need_to_build() {
    need gcc libc6-dev libvulkan1 "$@"
    rust_is_new_enough || use_stable_rust
}

# build PACKAGE: a release build, from whatever folder the caller is in.
build() { cargo build --release --manifest-path "$root/Cargo.toml" --package "$1"; }

# What the driver loads to present to an X server.
# shellcheck disable=SC2034
x11_libraries=(libxcb1 libx11-xcb1)

# mentions OPTION ARGUMENT...: whether the option is among the arguments.
mentions() {
    local argument
    for argument in "${@:2}"; do
        [ "${argument%%=*}" != "$1" ] || return 0
    done
    return 1
}

# start_xvfb WIDTHxHEIGHT: a display that lasts as long as the script. $screen is its picture, in XWD format.
start_xvfb() {
    local number
    need xvfb
    xvfb_folder=$(mktemp -d)
    mkfifo "$xvfb_folder/number"
    Xvfb -displayfd 3 -screen 0 "$1x24" -fbdir "$xvfb_folder" -nolisten tcp -noreset -nocursor \
        3>"$xvfb_folder/number" >"$xvfb_folder/log" 2>&1 &
    xvfb=$!
    trap 'kill "$xvfb" 2>/dev/null && wait "$xvfb" || true; rm -rf "$xvfb_folder"' EXIT
    read -r number <"$xvfb_folder/number" || fail "Xvfb did not start: $(cat "$xvfb_folder/log")"
    export DISPLAY=:$number
    # shellcheck disable=SC2034
    screen=$xvfb_folder/Xvfb_screen0
}
