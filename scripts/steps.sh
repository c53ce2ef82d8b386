# shellcheck shell=bash
# Sourced by the scripts that install things. They show a line for each step, and keep the pages
# that their tools print in the file that $log names.

# Cron and containers give a short PATH or none, and dpkg will not start without the sbin folders.
export PATH=${PATH:+$PATH:}/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin
# A closed standard error would fail every message. bash may have opened the script in its place.
if ! true 3>&2 || [[ /dev/fd/2 -ef $0 ]]; then exec 2>/dev/null; fi

log=
log_started=false

fail() {
    printf 'error: %s\n' "$*" >&2
    exit 1
}

have() { command -v "$1" >/dev/null; }

# Runs a command with its output in the log. A script that runs none keeps the last log.
logged() {
    $log_started || : >"$log"
    log_started=true
    printf '$ %s\n' "$*" >>"$log"
    "$@" </dev/null >>"$log" 2>&1
}

fail_with_log() {
    printf 'The log is %s, and it ends:\n' "$log" >&2
    tail -n 25 "$log" | sed 's/^/    /' >&2
    fail "$@"
}
