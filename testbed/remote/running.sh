# The far side of `run --on`. bash reads this from standard input, then a line that calls `serve`,
# then the files, and then a line a second for as long as the client wants the run to go on.
# Those lines are empty, but the last may say why the run is stopped.
# It cleans up by itself, because the client may be gone by then.

clean_up() {
    cd /
    rm -rf "$folder" 2>/dev/null || sudo -n rm -rf "$folder"
}

# Takes pairs of name and length. dd reads no byte too many, and `read` none past its line.
receive() {
    while (($#)); do
        dd of="$1" count="$2" bs=64K iflag=count_bytes,fullblock status=none || return
        (($(wc -c <"$1") == $2)) || return
        shift 2
    done
}

# Uses the caller's `files`, `arguments`, `silence` and `marker`.
serve() {
    PATH=$PATH:/usr/local/bin:$HOME/.local/bin
    if ! program=$(command -v nc-testbed); then
        echo "error: nc-testbed is not installed on $HOSTNAME." \
            "Run 'sudo scripts/setup' in a checkout there." >&2
        return 1
    fi
    command=("$program")
    if ((EUID != 0)) && sudo -n "$program" --version </dev/null &>/dev/null; then
        command=(sudo -n "$program")
    fi

    trap '' HUP PIPE
    folder=$(mktemp -d -t nc-testbed-XXXXXXXX) && cd "$folder" || return 1
    trap clean_up EXIT
    receive "${files[@]}" || return 1

    # The run's input ends when the client's does, or falls silent.
    exec 3< <(exec 2>/dev/null; while read -rt "$silence" why; do printf %s "$why"; done)
    # Its messages must have somewhere to go even then, so that it can finish in good order.
    "${command[@]}" run scenario.yaml --out results --until-stdin-closes "${arguments[@]}" \
        <&3 3<&- 2>&1 >/dev/null | { cat >&2 || cat >/dev/null; }
    status=${PIPESTATUS[0]}

    if [[ -d results ]]; then
        # Whatever the user's start-up files have printed comes before this line.
        printf '\n%s\n' "$marker"
        tar -czf - --hard-dereference -C results . || ((status)) || status=1
    fi
    return "$status"
}
