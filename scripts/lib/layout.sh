# Sourced by scripts/install and scripts/package: the files of an installation.
# shellcheck shell=bash disable=SC2154

library_name=libvulkan_lapilli.so
manifest_path=share/vulkan/icd.d/lapilli_icd.json

# Builds the library for any processor of this architecture, whatever flags the user's own builds have.
build_for_release() {
    need_to_build binutils
    CARGO_ENCODED_RUSTFLAGS='' build lapilli
}

# place SOURCE DESTINATION MODE: replaces a file in one step, which spares the programs that have it mapped.
place() {
    install -D -m "$3" "$1" "$2.new"
    mv -f "$2.new" "$2"
}

# write_manifest FILE LIBRARY_PATH: a relative path starts at the manifest's folder.
write_manifest() {
    local path=${2//\\/\\\\} text
    text=$(<"$root/icd.json")
    printf '%s\n' "${text/"./target/release/$library_name"/"${path//\"/\\\"}"}" | place /dev/stdin "$1" 644
}

# lay_out PREFIX LIBRARY_FOLDER LIBRARY: all but the manifest.
lay_out() {
    local stripped
    stripped=$(mktemp)
    strip --strip-debug -o "$stripped" "$3"
    place "$stripped" "$1/$2/$library_name" 644
    rm "$stripped"
    place "$root/include/lapilli.h" "$1/include/lapilli.h" 644
    place "$root/scripts/lib/lapilli-run" "$1/bin/lapilli-run" 755
}
