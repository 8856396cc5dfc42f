# shellcheck shell=bash
#
# Installs missing Debian packages without creating, restarting or upgrading a cluster.

DEBIAN_PG_VERSION=15
SERVER_PACKAGE='postgresql-(common|[0-9]+)|mariadb-server'

as_root() {
    if ((EUID == 0)); then "$@"; else sudo "$@"; fi
}

# Installing a server package creates and starts a cluster, unless told otherwise.
install_without_cluster() (
    local override=/etc/postgresql-common/createcluster.d/walrec-setup-$$.conf
    trap 'as_root rm -f "$override"' EXIT
    as_root mkdir -p "${override%/*}"
    echo 'create_main_cluster = false' | as_root tee "$override" >/dev/null
    as_root env DEBIAN_FRONTEND=noninteractive NEEDRESTART_SUSPEND=1 \
        apt-get install -qq --no-install-recommends --no-remove "$@" >/dev/null
)

# Prints apt preferences that keep each installed server, and whatever is built from the same
# source, at its version. Otherwise apt takes the newest headers, and the server follows them.
server_pins() {
    local state package source version
    while read -r state package source version; do
        [[ $state == installed && $package =~ ^($SERVER_PACKAGE)$ ]] || continue
        printf 'Package: src:%s\nPin: version %s\nPin-Priority: 990\n\n' "$source" "$version"
    done < <(dpkg-query -W -f '${db:Status-Status} ${Package} ${source:Package} ${Version}\n')
}

# spares_servers APT_ARGUMENT...: whether apt can install these and upgrade no server.
spares_servers() {
    local plan
    plan=$(LC_ALL=C apt-get install --simulate --no-install-recommends "$@" 2>/dev/null) &&
        ! grep -Eq "^Inst ($SERVER_PACKAGE) \[" <<<"$plan"
}

install_packages() (
    local pins
    pins=$(mktemp)
    trap 'rm -f "$pins"' EXIT
    server_pins >"$pins"
    if spares_servers "$@"; then
        install_without_cluster "$@"
    elif spares_servers -o Dir::Etc::Preferences="$pins" "$@"; then
        install_without_cluster -o Dir::Etc::Preferences="$pins" "$@"
    elif ! apt-get install --simulate --no-install-recommends "$@" >/dev/null; then
        die "apt cannot install $*"
    elif [[ ${WALREC_MAY_UPGRADE-} == 1 ]]; then
        install_without_cluster "$@"
    else
        die "installing $* would upgrade, and so restart, a database server;" \
            "install them yourself when that suits you, or set WALREC_MAY_UPGRADE=1"
    fi
)

# require_packages PACKAGE...: without dpkg, the tools are the user's to provide.
require_packages() {
    command -v dpkg-query >/dev/null || return 0
    local package missing=()
    for package in "$@"; do
        [[ $(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null) == installed* ]] ||
            missing+=("$package")
    done
    ((${#missing[@]})) || return 0

    ((EUID == 0)) || command -v sudo >/dev/null ||
        die "sudo is not available; as root, run: apt-get install ${missing[*]}"
    step "installing ${missing[*]}"
    # apt fails rather than waits if another of our scripts is using it.
    {
        flock 9
        as_root apt-get update -qq || echo "apt-get update failed; using the lists at hand" >&2
        install_packages "${missing[@]}"
    } 9<"$ROOT/scripts/lib.sh"
}

# Installs what a build needs and makes PG_CONFIG an absolute path.
find_server() {
    local packages=(gcc libc6-dev make perl libipc-run-perl) found
    if [[ -z ${PG_CONFIG-} ]] && command -v dpkg-query >/dev/null; then
        packages+=("postgresql-$DEBIAN_PG_VERSION" "postgresql-server-dev-$DEBIAN_PG_VERSION")
        PG_CONFIG=/usr/lib/postgresql/$DEBIAN_PG_VERSION/bin/pg_config
    fi
    require_packages "${packages[@]}"
    PG_CONFIG=${PG_CONFIG:-pg_config}
    found=$(command -v "$PG_CONFIG") ||
        die "cannot run '$PG_CONFIG'; set PG_CONFIG to the pg_config of a PostgreSQL server"
    PG_CONFIG=$(realpath "$found")
    [[ -x $("$PG_CONFIG" --bindir)/postgres ]] || die "$PG_CONFIG has no server beside it"
}

# major_version PG_CONFIG
major_version() {
    "$1" --version | sed -E 's/^PostgreSQL ([0-9]+).*/\1/'
}

# require_server_module NAME: Debian's package of that module, if the server is Debian's.
require_server_module() {
    [[ $PG_CONFIG =~ ^/usr/lib/postgresql/([0-9]+)/bin/pg_config$ ]] || return 0
    require_packages "postgresql-${BASH_REMATCH[1]}-$1"
}
