#!/bin/sh
# Fetches the worker that fits this machine from a Paceline scheduler, and runs it. A line from
# `paceline join-line` runs this script once it has verified the scheduler.
#
#   PACELINE_TOKEN=TOKEN sh start.sh FOLDER WAY URLS [proxy] [service] [WORKER_FLAG]...
#
# FOLDER is temporary, and holds the authority as `ca`. WAY is the words with which curl reached the scheduler.
set -euf

# The scheduler fills this in, with PLATFORM/BUILD/NAME for each of its programs.
programs=''

temporary=$1
way=$2
urls=$3
shift 3
token=$PACELINE_TOKEN
unset PACELINE_TOKEN
partial=
trap 'rm -rf "$temporary" "$partial"' EXIT
trap 'exit 130' INT TERM HUP

fail() {
    printf 'paceline: %s\n' "$*" >&2
    exit 1
}

this_platform() {
    system=$(uname -s | tr '[:upper:]' '[:lower:]')
    case $(uname -m) in
    amd64) echo "$system-x86_64" ;;
    arm64) echo "$system-aarch64" ;;
    *) echo "$system-$(uname -m)" ;;
    esac
}

# runs_programs FOLDER  makes the folder, and checks that it is this user's own and not mounted noexec.
runs_programs() {
    (umask 077 && mkdir -p "$1") 2>/dev/null || return 1
    # shellcheck disable=SC3067 # Every sh in use has -O.
    [ -O "$1" ] && [ ! -L "$1" ] || return 1
    probe=$(mktemp "$1/probe.XXXXXX" 2>/dev/null) || return 1
    echo '#!/bin/sh' >"$probe" && chmod 700 "$probe" && "$probe" 2>/dev/null
    outcome=$?
    rm -f "$probe"
    return "$outcome"
}

# Sets $cache to the usual cache folder, or else to one among the temporary files.
choose_cache() {
    cache=${XDG_CACHE_HOME:-${HOME:-/dev/null}/.cache}/paceline
    runs_programs "$cache/programs" && return
    for parent in "${TMPDIR:-/var/tmp}" /var/tmp /tmp; do
        cache=$parent/paceline-cache-$(id -u)
        if runs_programs "$cache" && runs_programs "$cache/programs"; then
            echo "paceline: the home folder cannot hold programs, so $cache is used" >&2
            export PACELINE_CACHE_DIR="${PACELINE_CACHE_DIR:-$cache}"
            return
        fi
    done
    fail "no folder here can hold a program; set XDG_CACHE_HOME to one that is writable and not mounted noexec"
}

# Puts the program at $program. It appears there only when it is whole, and has been seen to run.
fetch_program() {
    mkdir -p "${program%/*}"
    partial=$(mktemp "$program.XXXXXX")
    # shellcheck disable=SC2086 # The way is several words.
    curl -q -fsSg --connect-timeout 10 --speed-limit 1000 --speed-time 30 --cacert "$temporary/ca" \
        --capath "$temporary" -o "$partial" $way/api/join/programs/"$platform" ||
        fail "the worker could not be fetched from $urls"
    chmod 700 "$partial"
    "$partial" --version >/dev/null ||
        fail "the scheduler's worker does not run here; it may need a newer C library. $advice"
    mv -f "$partial" "$program"
}

platform=$(this_platform)
advice="Run the scheduler from a release (scripts/release), which has static workers for x86-64 and ARM Linux. \
Or build one for this machine (cargo build --release), copy it to the scheduler as FOLDER/worker-$platform, \
and start that with --worker-programs FOLDER."
chosen=
platforms=
for entry in $programs; do
    platforms="$platforms ${entry%%/*}"
    [ "${entry%%/*}" != "$platform" ] || chosen=$entry
done
[ -n "$chosen" ] || fail "the scheduler has no worker for $platform; it has:${platforms:- none}. $advice"

choose_cache
program=$cache/programs/$chosen
[ -x "$program" ] || fetch_program

authority=
if [ "${1-}" = proxy ]; then
    shift
    authority=$cache/programs/authority-$(cksum <"$temporary/ca" | tr ' ' -).pem
    [ -f "$authority" ] || cp "$temporary/ca" "$authority"
fi
command=
if [ "${1-}" = service ]; then
    shift
    command='service install'
fi
[ "${program##*/}" = worker ] || command="worker $command"

rm -rf "$temporary"
# The token goes by standard input, so that neither the arguments nor the environment show it.
# shellcheck disable=SC2086 # The command is no word, or several.
exec "$program" $command --scheduler "$urls" --token-file - ${authority:+"--ca-cert=$authority"} "$@" <<TOKEN
$token
TOKEN
