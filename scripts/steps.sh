# shellcheck shell=bash
# Steps of set-up: a line of progress for each, their output in a log, and a mark for each one that is done.
# The log, the marks and the lock are kept in the folder $STATE.

exec 3>&2  # the terminal, also while a step's output goes to the log
running=
locked=

say() { printf '%s\n' "$@" >&3; }

die() {
    say "firedrake-leak: $1" "${@:2}"
    exit 1
}

# Wait until no other set-up uses $STATE. The system frees the lock when we end, however we end.
lock() {
    [[ $locked ]] && return
    mkdir -p "$STATE/done" 2>/dev/null && [[ -w $STATE ]] ||
        die "cannot write to $STATE. Set FIREDRAKE_LEAK_CACHE to a folder of your own."
    exec 9>"$STATE/lock"
    if command -v flock >/dev/null && ! flock --nonblock 9; then
        say "Waiting for another set-up to finish. Its log is $STATE/setup.log"
        flock 9
    fi
    locked=yes
}

# logged TITLE COMMAND...
logged() {
    running=$1
    say "[$(date +%H:%M:%S)] $running"
    printf '\n==== %s: %s\n' "$(date)" "$running" >>"$STATE/setup.log"
    "${@:2}" </dev/null >>"$STATE/setup.log" 2>&1
    running=
}

is_done() { [[ -e $STATE/done/$1 ]]; }

# once TITLE FUNCTION: skip the step if an earlier run finished it.
once() {
    if is_done "$2"; then
        say "[ cached ] $1"
    else
        logged "$@"
        : >"$STATE/done/$2"
    fi
}

interrupted() {
    running=
    say "" "Interrupted. The same command carries on from this step."
    exit 130
}

explain_failure() {
    [[ $running ]] || return 0
    say "" "$(tail -n 20 "$STATE/setup.log")" ""
    die "set-up failed at \"$running\". The full log is $STATE/setup.log" \
        "Once the cause is mended, the same command carries on from this step." ${OTHER_WAY:+"$OTHER_WAY"}
}

trap interrupted INT TERM
trap explain_failure EXIT
