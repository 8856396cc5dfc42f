# shellcheck shell=bash
#
# Set-up shared by the scripts. After "source scripts/lib.sh; prepare_sandbox":
#
#   $SANDBOX/install   a private copy of the server's installation, with walrec added
#   $SANDBOX/src       a copy of the checkout
#   $SANDBOX/run       room for clusters and logs ($RUN_DIR)
#   as_user COMMAND    runs COMMAND in $SANDBOX/src, unprivileged, with that server first in PATH
#
# The sandbox, and every process started in it, goes away when the script exits.
#
# PG_CONFIG chooses the server, TMPDIR the place of the sandbox. WALREC_KEEP=1 keeps its files.
# WALREC_TEST_AM=heap leaves walrec out, to check a test against heap.

set -euo pipefail
umask 022

ROOT=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
ACCESS_METHOD=${WALREC_TEST_AM:-walrec}

die() {
    printf '%s: %s\n' "${0##*/}" "$*" >&2
    exit 2
}

step() {
    printf '== %s\n' "$*"
}

# Prints the comment that opens the running script.
usage() {
    sed -n '2,/^[^#]/s/^# \{0,1\}//p' "$0" | sed '/^shellcheck /d'
}

# require_number OPTION VALUE
require_number() {
    [[ ${2-} =~ ^[1-9][0-9]{0,8}$ ]] || die "$1 needs a positive whole number, not '${2-}'"
}

[[ $ACCESS_METHOD == walrec || $ACCESS_METHOD == heap ]] ||
    die "WALREC_TEST_AM must be walrec or heap, not '$ACCESS_METHOD'"

# shellcheck source=scripts/lib/packages.sh
source "$ROOT/scripts/lib/packages.sh"
# shellcheck source=scripts/lib/servers.sh
source "$ROOT/scripts/lib/servers.sh"
# shellcheck source=scripts/lib/build.sh
source "$ROOT/scripts/lib/build.sh"
# shellcheck source=scripts/lib/sandbox.sh
source "$ROOT/scripts/lib/sandbox.sh"
# shellcheck source=scripts/lib/cluster.sh
source "$ROOT/scripts/lib/cluster.sh"

# Leaves the sandbox ready for as_user.
prepare_sandbox() {
    find_server
    create_sandbox
    stage_server "$SANDBOX/install"
    stage_test_modules
    if [[ $ACCESS_METHOD == walrec ]]; then
        build_walrec
        install_walrec "$SANDBOX/install"
    fi
    copy_checkout
}
