# shellcheck shell=sh
# The half of ssh-workers that runs on a host. It arrives on standard input, followed by a call of one action.

# Hosts often share a home folder, so each has files of its own.
files=$HOME/.paceline/$(uname -n)

# Prints when a live process started, which tells it from a later one with the same id.
started_at() {
    if [ -d /proc/self ]; then
        sed 's/.*) //' "/proc/$1/stat" 2>/dev/null | awk '$1 != "Z" { print $20 }'
    else
        ps -p "$1" -o lstart= | xargs
    fi
}

# Sets `pid`, and succeeds, if the worker that was started here still runs.
is_running() {
    [ -f "$files.pid" ] && read -r pid since <"$files.pid" &&
        [ -n "$since" ] && [ "$(started_at "$pid")" = "$since" ]
}

start() {
    if is_running; then
        echo "already running as process $pid"
        return
    fi
    mkdir -p "${files%/*}" || return
    nohup "$@" </dev/null >"$files.log" 2>&1 &
    echo "$! $(started_at $!)" >"$files.pid"
    # A missing program or a bad flag shows within this time.
    sleep 1
    status
}

status() {
    if is_running; then
        echo "running as process $pid; its log is $files.log"
    else
        echo "not running"
        [ ! -f "$files.pid" ] || tail -n 5 "$files.log"
        return 1
    fi
}

stop() {
    is_running && kill -TERM "$pid"
    waited=0
    while is_running; do
        if [ $((waited += 1)) -gt 30 ]; then
            echo "process $pid still runs 30 seconds after SIGTERM"
            return 1
        fi
        sleep 1
    done
    rm -f "$files.pid"
    echo stopped
}
