# shellcheck shell=bash
# What the launchers of workers share: messages, the token and the worker's program.

# Each launcher sets these from its flags.
token_file=
worker=

fail() {
    echo "${0##*/}: $*" >&2
    exit 2
}

# Prints the comment at the top of the launcher.
usage() {
    sed -n '2,/^[^#]/s/^# \{0,1\}//p' "$0"
}

# Fails unless the flag in $1 is followed by a value.
need_value() {
    [ $# -ge 2 ] || fail "$1 needs a value"
}

# Prints a file as UTF-8 with Unix line ends and no byte-order mark.
read_text() {
    local text
    text=$(od -An -tx1 -v "$1" | tr -d '\n') || return
    case $text in
        ' ff fe'* | ' fe ff'*) iconv -f UTF-16 -t UTF-8 "$1" ;;
        ' 00'*) iconv -f UTF-16BE -t UTF-8 "$1" ;;
        ' '??' 00'*) iconv -f UTF-16LE -t UTF-8 "$1" ;;
        *) cat "$1" ;;
    esac | LC_ALL=C sed $'1s/^\xef\xbb\xbf//' | LC_ALL=C tr '\r' '\n'
}

# Any user of a machine can read its processes' arguments, so a token is never one.
refuse_token_flag() {
    local flag
    for flag; do
        case $flag in
            --token | --token=*) fail "--token would show in the process list; use --token-file or PACELINE_TOKEN" ;;
        esac
    done
}

# Exports PACELINE_TOKEN: from --token-file, the environment, or this machine's scheduler.
find_token() {
    if [ -z "$token_file" ] && [ -z "${PACELINE_TOKEN:-}" ]; then
        token_file=${PACELINE_DATA_DIR:-${XDG_DATA_HOME:-$HOME/.local/share}/paceline}/worker.token
    fi
    if [ -n "$token_file" ]; then
        [[ -f $token_file && -r $token_file ]] ||
            fail "cannot read a token from $token_file; give --token-file or set PACELINE_TOKEN"
        PACELINE_TOKEN=$(read_text "$token_file" | tr -d '[:space:]')
    fi
    export PACELINE_TOKEN
}

# Sets `worker` to a program on this machine: the one given, this checkout's, or the one on the PATH.
find_worker() {
    local built=${0%/*}/../target/release/worker
    if [ -z "$worker" ] && [ -x "$built" ]; then
        worker=$built
    fi
    worker=$(command -v "${worker:-worker}") ||
        fail "cannot find the worker's program; run \`cargo build --release\` or give --worker"
}
