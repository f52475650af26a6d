# Installs what the tests and the benchmarks need, where it is missing. Sourced from the repository's root.

target=${CARGO_TARGET_DIR:-$PWD/target}

step() {
    printf '\n== %s\n' "$*" >&2
}

# need_packages PACKAGE:CHECK...  installs each Debian package whose check fails.
need_packages() {
    local need missing=() sudo=()
    for need in "$@"; do
        eval "${need#*:}" >/dev/null 2>&1 || missing+=("${need%%:*}")
    done
    [ ${#missing[@]} -gt 0 ] || return 0
    if ! command -v apt-get >/dev/null; then
        echo "install your system's equivalents of these Debian packages: ${missing[*]}" >&2
        return 1
    fi
    step "installing ${missing[*]}"
    [ "$(id -u)" = 0 ] || sudo=(sudo)
    "${sudo[@]}" apt-get update -qq >&2
    "${sudo[@]}" env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "${missing[@]}" >&2
}

# unpack_program PACKAGE PROGRAM  puts one program of a Debian package on the PATH, with its libraries but without
# its service.
unpack_program() {
    PATH=$PATH:/usr/sbin:$target/tools/usr/bin:$target/tools/usr/sbin
    command -v "$2" >/dev/null && return
    mkdir -p "$target/tools"
    need_packages "apt-utils:apt-cache show $1"
    local library libraries=()
    for library in $(apt-cache depends "$1" | sed -n 's/^ *Depends: \(lib.*\)/\1/p'); do
        libraries+=("$library:dpkg --status $library")
    done
    need_packages "${libraries[@]}"
    (cd "$target/tools" && apt-get download -qq "$1" && dpkg-deb --extract "$1"_*.deb . && rm "$1"_*.deb) >&2
}

need_basics() {
    need_packages "build-essential:cc --version" "git:git --version" "curl:curl --version" \
        "python3-venv:python3 -c 'import ensurepip'" "npm:npm --version" \
        "chromium:command -v ${CHROMIUM:-chromium}" \
        "postgresql:command -v initdb || ls /usr/lib/postgresql/*/bin/initdb"
    CHROMIUM=$(command -v "${CHROMIUM:-chromium}")
    export CHROMIUM
}

# need_python REQUIREMENTS...  puts an environment with the package and these first on the PATH.
need_python() {
    local list stamp
    [ -x "$target/venv/bin/python" ] || python3 -m venv "$target/venv"
    PATH=$target/venv/bin:$PATH
    for list in "$@"; do
        stamp=$target/venv/installed-$(cat "$list" python/pyproject.toml | cksum | tr -d ' ')
        [ -e "$stamp" ] || pip install --quiet --disable-pip-version-check --editable python --requirement "$list" >&2
        touch "$stamp"
    done
}

# need_other_python VERSION  makes $target/venv-VERSION, with the package and python/requirements-other-pythons.txt.
# The interpreter comes from conda-forge, or from uv where there is no micromamba. Call need_python first, for uv.
need_other_python() {
    local folder=$target/venv-$1 list=python/requirements-other-pythons.txt python stamp
    stamp=$folder/installed-$(cat "$list" python/pyproject.toml | cksum | tr -d ' ')
    [ ! -e "$stamp" ] || [ ! -x "$folder/bin/python" ] || return 0
    step "installing Python $1"
    if command -v micromamba >/dev/null; then
        local prefix=$target/tools/python-$1
        python=$prefix/bin/python
        [ -x "$python" ] || micromamba create --quiet --yes --prefix "$prefix" --channel conda-forge "python=$1" >&2
    else
        uv python install --quiet --no-bin "$1" >&2
        python=$(uv python find --managed-python --no-project "$1")
    fi
    "$python" -m venv --clear "$folder"
    "$folder/bin/pip" install --quiet --disable-pip-version-check --editable python --requirement "$list" >&2
    touch "$stamp"
}

cargo_deny_version=0.19.0

# need_cargo_deny  puts cargo-deny on the PATH. It takes minutes to compile, so conda-forge's build is tried first.
need_cargo_deny() {
    local folder=$target/tools/cargo-deny-$cargo_deny_version
    PATH=$folder/bin:$PATH
    command -v cargo-deny >/dev/null && return
    step "installing cargo-deny"
    if command -v micromamba >/dev/null; then
        micromamba create --quiet --yes --prefix "$folder" --channel conda-forge "cargo-deny=$cargo_deny_version" >&2 &&
            return
    fi
    cargo install --locked --root "$folder" --version "$cargo_deny_version" cargo-deny >&2
}

# need_minio  puts MinIO, an S3 server, on the PATH. Debian has none, so it comes from conda-forge.
need_minio() {
    local folder=$target/tools/minio
    PATH=$folder/bin:$PATH
    command -v minio >/dev/null && return
    if ! command -v micromamba >/dev/null; then
        echo "put minio on the PATH, or micromamba, which installs it from conda-forge" >&2
        return 1
    fi
    step "installing MinIO"
    micromamba create --quiet --yes --prefix "$folder" --channel conda-forge minio-server >&2
}

diskus_version=0.9.0

# need_diskus  puts diskus, a parallel du, on the PATH. Debian and conda-forge have none, so it is compiled once.
need_diskus() {
    local folder=$target/tools/diskus-$diskus_version
    PATH=$folder/bin:$PATH
    command -v diskus >/dev/null && return
    step "installing diskus"
    cargo install --locked --root "$folder" --version "$diskus_version" diskus >&2
}

need_node_modules() {
    [ webapp/node_modules/.package-lock.json -nt webapp/package-lock.json ] ||
        npm --prefix webapp ci --no-audit --no-fund >&2
}

# The released commit, which later code is tested and measured against.
released_commit=5a68de49d04ef78cccff2889cecde074e7989f71

# need_release  exports PACELINE_RELEASE, a folder with the release's optimised programs, and PACELINE_RELEASE_SOURCE,
# its source tree. Both are made from git once and kept. If PACELINE_RELEASE is already set, nothing is built.
need_release() {
    local folder=$target/released-${released_commit:0:7}
    unpack_release "$folder/source"
    if [ -z "${PACELINE_RELEASE:-}" ]; then
        PACELINE_RELEASE=$folder/bin
        build_release "$folder"
    fi
    if [ ! -x "$PACELINE_RELEASE/scheduler" ]; then
        echo "PACELINE_RELEASE is $PACELINE_RELEASE, which has no program called scheduler" >&2
        return 1
    fi
    PACELINE_RELEASE=$(realpath "$PACELINE_RELEASE")
    PACELINE_RELEASE_SOURCE=$(realpath "$folder/source")
    export PACELINE_RELEASE PACELINE_RELEASE_SOURCE
}

# unpack_release FOLDER  puts the release's source there. The folder appears only when it is complete.
unpack_release() {
    [ ! -d "$1" ] || return 0
    if ! git cat-file -e "$released_commit^{commit}" 2>/dev/null; then
        echo "this checkout lacks the released commit $released_commit; in a shallow clone, run: git fetch --unshallow" >&2
        return 1
    fi
    mkdir -p "$1.partial"
    git archive "$released_commit" | tar -x -C "$1.partial"
    mv "$1.partial" "$1"
}

# build_release FOLDER  builds FOLDER/source into FOLDER/bin, and keeps only the programs.
build_release() {
    [ ! -d "$1/bin" ] || return 0
    step "building release ${released_commit:0:7}"
    cargo build --release --locked --manifest-path "$1/source/Cargo.toml" --target-dir "$1/build" >&2
    mkdir -p "$1/bin.partial"
    cp "$1"/build/release/{paceline,scheduler,worker} "$1/bin.partial"
    mv "$1/bin.partial" "$1/bin"
    rm -rf "$1/build"
}
