# shellcheck shell=bash
#
# The supported servers of this machine: Debian's, and conda-forge's where there is micromamba.

SUPPORTED_VERSIONS=(15 16 17 18)

# Not in the checkout, because the unprivileged user of the sandbox must be able to read it.
CONDA_SERVERS=${WALREC_SERVERS:-/var/tmp/walrec-servers-$EUID}

# conda_pg_config VERSION
conda_pg_config() {
    echo "$CONDA_SERVERS/$1/bin/pg_config"
}

# install_conda_server VERSION: unless it is there already.
install_conda_server() {
    local prefix=$CONDA_SERVERS/$1
    mkdir -p "$CONDA_SERVERS"
    [[ -O $CONDA_SERVERS ]] || die "$CONDA_SERVERS is another user's; set WALREC_SERVERS"
    [[ ! -f $prefix/complete ]] || return 0
    step "installing conda-forge's PostgreSQL $1 in $prefix"
    rm -rf "$prefix"
    micromamba create --quiet --yes --prefix "$prefix" --override-channels --channel conda-forge \
        "postgresql=$1" && touch "$prefix/complete"
}

# Prints the pg_config of each supported server that is installed with its headers.
installed_servers() {
    local version config
    for version in "${SUPPORTED_VERSIONS[@]}"; do
        config=/usr/lib/postgresql/$version/bin/pg_config
        if [[ -x ${config%/*}/postgres && -d /usr/include/postgresql/$version/server ]]; then
            echo "$config"
        fi
        if [[ -O $CONDA_SERVERS && -f $CONDA_SERVERS/$version/complete ]]; then
            conda_pg_config "$version"
        fi
    done
}
