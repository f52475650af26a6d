# Installs the compilers for each platform, and runs cargo with them. Sourced from the repository's root, after
# set-up.bash. A platform is linux-x86_64, linux-aarch64 or darwin-aarch64.

: "${target:?source set-up.bash first}"
cross_tools=$(realpath -m "$target/tools")

# triple_of PLATFORM  prints Rust's name for it.
triple_of() {
    case $1 in
    linux-x86_64) echo x86_64-unknown-linux-gnu ;;
    linux-aarch64) echo aarch64-unknown-linux-gnu ;;
    darwin-aarch64) echo aarch64-apple-darwin ;;
    *)
        echo "there is no platform called '$1'; choose from linux-x86_64, linux-aarch64 and darwin-aarch64" >&2
        return 1
        ;;
    esac
}

# cargo_for PLATFORM COMMAND ARGUMENTS...  runs a cargo command for that platform, and first installs what it needs.
# It works in a subshell, so no compiler or flag stays in force afterwards. Each platform has its own target folder,
# because two compilers would undo each other's work in a shared one.
cargo_for() {
    (set_up_and_run_cargo "$@")
}

set_up_and_run_cargo() {
    local platform=$1 command=$2 triple cargo=cargo flags=()
    shift 2
    triple=$(triple_of "$platform")
    case $platform in
    linux-*) set_up_for_linux "$triple" ;;
    darwin-*) set_up_for_macos "$triple" ;;
    esac
    # Panic messages name source files, and should not show the builder's home folder.
    flags+=("--remap-path-prefix=${CARGO_HOME:-$HOME/.cargo}=cargo")
    # In this form the flags are separated by a control character, so a path may have spaces in it.
    CARGO_ENCODED_RUSTFLAGS=$(IFS=$'\x1f' && echo "${flags[*]}")
    export CARGO_ENCODED_RUSTFLAGS
    "$cargo" "$command" --locked --target "$triple" --target-dir "$target/cross/$platform" "$@"
}

# programs_of PLATFORM PROFILE  prints the folder where cargo_for puts the programs.
programs_of() {
    local folder=$2
    [ "$2" != dev ] || folder=debug
    echo "$target/cross/$1/$(triple_of "$1")/$folder"
}

has_standard_library() {
    [ -d "$(rustc --print target-libdir --target "$1")" ]
}

add_target_with_rustup() {
    if ! command -v rustup >/dev/null; then
        echo "install Rust's standard library for $1, or rustup, which can add it" >&2
        return 1
    fi
    rustup target add "$1" >&2
}

# set_up_for_linux TRIPLE  chooses the compilers, and adds to the `flags` of its caller.
set_up_for_linux() {
    local triple=$1 processor=${1%%-*} debian_name=arm64 compiler=cc
    [ "$processor" != x86_64 ] || debian_name=amd64
    if [ "$triple" = "$(rustc --print host-tuple)" ]; then
        need_packages "build-essential:cc --version"
    else
        compiler=$processor-linux-gnu-gcc
        need_packages "build-essential:cc --version" "gcc-${processor/_/-}-linux-gnu:$compiler --version" \
            "libc6-dev-$debian_name-cross:$compiler -E -include gnu/stubs.h -x c /dev/null"
        export "CC_${triple//-/_}=$compiler"
        flags+=("-Clinker=$compiler")
    fi
    check_glibc_of "$compiler"

    if ! has_standard_library "$triple"; then
        if [ -d "$cross_tools/rust-$debian_name" ] || apt-cache show rustc-web >/dev/null 2>&1; then
            use_debians_rust "$debian_name"
        else
            add_target_with_rustup "$triple"
        fi
    fi

    flags+=(-Ctarget-feature=+crt-static)
    # On x86-64 the program is loaded at a random address. This packs the table of what must then be adjusted.
    [ "$processor" != x86_64 ] || flags+=("-Clink-arg=-Wl,-z,pack-relative-relocs")
}

# An older glibc cannot look up names without loading libraries, or cannot read the packed table.
check_glibc_of() {
    printf '#include <features.h>\n#if !__GLIBC_PREREQ(2, 36)\n#error\n#endif\n' | "$1" -E - >/dev/null 2>&1 && return
    echo "a static build needs glibc 2.36 or later, as in Debian 12 and Ubuntu 24.04, and $1 does not have it" >&2
    return 1
}

# use_debians_rust ARCHITECTURE  makes cargo use Debian's compiler, which has a standard library for each of Debian's
# architectures. It is unpacked and not installed, so it cannot displace the machine's own Rust.
use_debians_rust() {
    local folder=$cross_tools/rust-$1
    [ -d "$folder" ] || unpack_debians_rust "$1" "$folder"
    need_packages "$(cat "$folder/llvm-package"):dpkg --status $(cat "$folder/llvm-package")"
    export RUSTC=$folder/usr/bin/rustc RUSTDOC=$folder/usr/bin/rustdoc
    LD_LIBRARY_PATH=$folder/usr/lib/$(cc -dumpmachine)${LD_LIBRARY_PATH:+:$LD_LIBRARY_PATH}
    export LD_LIBRARY_PATH
}

# unpack_debians_rust ARCHITECTURE FOLDER  The folder appears only when it is complete.
unpack_debians_rust() (
    step "unpacking Debian's Rust for $1"
    rm -rf "$2.partial"
    mkdir -p "$2.partial/apt/lists/partial"
    cd "$2.partial" || exit
    # With lists of its own, apt can see another architecture without any change to the machine.
    local library package options=(
        -o "Dir::State::Lists=$PWD/apt/lists" -o "Dir::Cache=$PWD/apt" -o "APT::Sandbox::User=$(id -un)"
        -o "APT::Architectures::=$(dpkg --print-architecture)" -o "APT::Architectures::=$1"
    )
    apt-get "${options[@]}" update -qq >&2
    library=$(apt-cache "${options[@]}" depends libstd-rust-web-dev | sed -n 's/^ *Depends: \(libstd-rust.*\)/\1/p')
    apt-cache "${options[@]}" depends "$library" | sed -n 's/^ *Depends: \(libllvm.*\)/\1/p' >llvm-package
    apt-get "${options[@]}" download -qq rustc-web "$library" libstd-rust-web-dev "libstd-rust-web-dev:$1" >&2
    for package in *.deb; do
        dpkg-deb --extract "$package" .
    done
    rm -r apt ./*.deb
    mv "$2.partial" "$2"
)

# set_up_for_macos TRIPLE  chooses the compilers, and sets the `cargo` and the `flags` of its caller.
set_up_for_macos() {
    [ "$1" != "$(rustc --print host-tuple)" ] || return 0
    if ! has_standard_library "$1"; then
        if command -v micromamba >/dev/null; then
            use_conda_forges_rust "$1"
        else
            add_target_with_rustup "$1"
        fi
    fi
    use_zig
    cargo="cargo-zigbuild"
    if [ -z "${SDKROOT:-}" ]; then
        write_macos_stubs "$cross_tools/macos-stubs"
        flags+=("-Lframework=$cross_tools/macos-stubs" "-Lnative=$cross_tools/macos-stubs")
    fi
}

use_conda_forges_rust() {
    local version=1.96
    local folder=$cross_tools/rust-$version-$1
    if [ ! -d "$folder/lib/rustlib/$1" ]; then
        step "installing Rust for $1"
        micromamba create --quiet --yes --prefix "$folder" --channel conda-forge \
            "rust=$version" "rust-std-$1=$version" >&2
    fi
    PATH=$folder/bin:$PATH
}

# Zig compiles C for macOS and links for it, on any machine.
use_zig() {
    local folder=$cross_tools/zig
    if [ ! -x "$folder/bin/cargo-zigbuild" ]; then
        step "installing Zig"
        need_packages "python3-venv:python3 -c 'import ensurepip'"
        python3 -m venv "$folder"
        "$folder/bin/pip" install --quiet --disable-pip-version-check ziglang==0.17.1 cargo-zigbuild==0.24.1 >&2
    fi
    PATH=$folder/bin:$PATH
}

# write_macos_stubs FOLDER  stands in for Apple's SDK. To link, it is enough to know which library has each symbol.
write_macos_stubs() {
    local library symbols name file
    while read -r library symbols; do
        name=$(basename "$library")
        case $library in
        *.framework/*) file=$1/$name.framework/$name.tbd ;;
        *) file=$1/${name%%.*}.tbd ;;
        esac
        mkdir -p "$(dirname "$file")"
        cat >"$file" <<STUB
--- !tapi-tbd
tbd-version: 4
targets: [ arm64-macos ]
install-name: '$library'
exports:
  - targets: [ arm64-macos ]
    symbols: [ ${symbols// /, } ]
...
STUB
    done < <(awk '/^\// { printf "\n%s", $1 } /^ / { printf " %s", $1 } END { print "" }' \
        scripts/lib/macos-symbols.txt | tail -n +2)
}
