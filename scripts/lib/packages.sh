# shellcheck shell=bash
#
# Installs missing Debian packages without creating, restarting or upgrading a cluster.

DEBIAN_PG_VERSION=15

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

# require_packages PACKAGE...: without dpkg, the tools are the user's to provide.
require_packages() {
    command -v dpkg-query >/dev/null || return 0
    local package plan missing=()
    for package in "$@"; do
        [[ $(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null) == installed* ]] ||
            missing+=("$package")
    done
    ((${#missing[@]})) || return 0

    ((EUID == 0)) || command -v sudo >/dev/null ||
        die "sudo is not available; as root, run: apt-get install ${missing[*]}"
    step "installing ${missing[*]}"
    as_root apt-get update -qq || echo "apt-get update failed; using the lists at hand" >&2
    plan=$(LC_ALL=C apt-get install --simulate --no-install-recommends "${missing[@]}") ||
        die "apt cannot install ${missing[*]}"
    if grep -Eq '^Inst (postgresql-(common|[0-9]+)|mariadb-server) \[' <<<"$plan"; then
        die "installing ${missing[*]} would upgrade, and so restart, a database server;" \
            "install them yourself when that suits you"
    fi
    install_without_cluster "${missing[@]}"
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
