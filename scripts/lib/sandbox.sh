# shellcheck shell=bash
#
# A temporary folder, the unprivileged user who works in it, and the clean-up of both.

SANDBOX_USER=nobody

create_sandbox() {
    local variable
    SANDBOX=$(realpath "$(mktemp -d "${TMPDIR:-/tmp}/walrec.XXXXXX")")
    RUN_DIR=$SANDBOX/run
    trap remove_sandbox EXIT
    [[ $SANDBOX =~ ^[[:alnum:]/._-]{1,60}$ ]] ||
        die "sockets and make need a short, plain path, which '$SANDBOX' is not; set TMPDIR"

    chmod 755 "$SANDBOX"
    mkdir -m 700 "$SANDBOX/src" "$RUN_DIR" "$SANDBOX/tmp"
    give_to_user "$SANDBOX/src" "$RUN_DIR" "$SANDBOX/tmp"
    unprivileged test -w "$RUN_DIR" || die "user $SANDBOX_USER cannot reach $SANDBOX; set TMPDIR"

    # Nothing inherited may steer a client to a cluster that is not ours.
    for variable in $(compgen -e PG); do
        [[ $variable == PG_* ]] || unset "$variable"
    done
}

give_to_user() {
    ((EUID != 0)) || chown -R "$SANDBOX_USER:" "$@"
}

# The checkout may be in a folder that the unprivileged user cannot read.
copy_checkout() {
    tar -C "$ROOT" -c --anchored --exclude=./.git --exclude=./build --exclude='./tmp_check*' \
        --exclude='*.o' --exclude='*.bc' --exclude='*.so' --warning=no-file-changed . |
        tar -C "$SANDBOX/src" -x --no-same-owner || ((PIPESTATUS[0] == 1 && PIPESTATUS[1] == 0))
    give_to_user "$SANDBOX/src"
}

# The server refuses to run as root.
unprivileged() {
    if ((EUID == 0)); then
        setpriv --reuid="$SANDBOX_USER" --regid="$(id -g "$SANDBOX_USER")" --clear-groups "$@"
    else
        "$@"
    fi
}

# as_user [NAME=VALUE...] COMMAND...: the environment is the one PostgreSQL::Test::Cluster expects.
as_user() {
    local name
    name=$(unprivileged id -un)
    unprivileged env --chdir="$SANDBOX/src" \
        WALREC_SANDBOX="$SANDBOX" HOME="$RUN_DIR" TMPDIR="$SANDBOX/tmp" \
        USER="$name" LOGNAME="$name" LC_ALL=C \
        PATH="$STAGED_BINDIR:$PATH" PG_CONFIG="$STAGED_BINDIR/pg_config" \
        LD_LIBRARY_PATH="$STAGED_LIBDIR${LD_LIBRARY_PATH:+:$LD_LIBRARY_PATH}" \
        PGHOST="$SANDBOX/tmp" PGPORT=65432 PGDATABASE=postgres \
        TESTDIR="$RUN_DIR" TESTDATADIR="$RUN_DIR/tmp_check" TESTLOGDIR="$RUN_DIR/tmp_check/log" \
        PG_REGRESS="$STAGED_PGXS/src/test/regress/pg_regress" \
        PERL5LIB="$SANDBOX/src/t/lib:$STAGED_PGXS/src/test/perl" \
        "$@"
}

# Server processes overwrite their environment, so they are known by their binary instead.
server_pids() {
    unprivileged env --chdir=/ find /proc/[0-9]*/exe -maxdepth 0 -lname "$SANDBOX/*" 2>/dev/null |
        cut -d/ -f3 || true
}

client_pids() {
    unprivileged grep -lzxF "WALREC_SANDBOX=$SANDBOX" /proc/[0-9]*/environ 2>/dev/null |
        cut -d/ -f3 || true
}

# send_signal SIGNAL: to each process id on standard input.
send_signal() {
    local pid
    while read -r pid; do
        kill "-$1" "$pid" 2>/dev/null || true
    done
}

# SIGQUIT first, which lets a server give back its shared memory.
stop_sandbox_processes() {
    local tries
    server_pids | send_signal QUIT
    client_pids | send_signal TERM
    for ((tries = 0; tries < 100; tries++)); do
        [[ -n $(server_pids)$(client_pids) ]] || return 0
        ((tries < 50)) || { server_pids && client_pids; } | send_signal KILL
        sleep 0.1
    done
}

remove_sandbox() {
    trap '' INT TERM PIPE
    stop_sandbox_processes
    if [[ -n ${WALREC_KEEP-} ]]; then
        echo "kept $SANDBOX" >&2
    else
        chmod -R u+rwX "$SANDBOX"
        rm -rf "$SANDBOX"
    fi
}

# Saves logs, diffs and test output, but no data directory, and says where.
keep_logs() {
    local kept
    kept=$(mktemp -d "${TMPDIR:-/tmp}/walrec-logs.XXXXXX")
    (cd "$RUN_DIR" && find . -name pgdata -prune -o -type f \
        \( -name '*.log' -o -name '*.diffs' -o -name '*.out' -o -path '*/log/*' \) \
        -exec cp --parents -t "$kept" {} +)
    echo "logs are in $kept"
}
