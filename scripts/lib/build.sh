# shellcheck shell=bash
#
# Builds walrec outside the source folders and installs it into a private copy of the server.

build_inputs() {
    (cd "$ROOT" && find Makefile walrec.control walrec--*.sql contrib_walrec -type f \
        \( -name 'Makefile' -o -name '*.[ch]' -o -name '*.sql' -o -name '*.control' \) | sort)
}

# mirror_sources DIR: brings DIR up to date, touching only the files that changed.
#
# A VPATH build straight from the checkout would pick up the objects of an earlier plain "make",
# perhaps for another server. PGXS tracks no headers, so a change to one starts afresh.
mirror_sources() {
    local dir=$1 file fingerprint
    fingerprint=$({
        "$PG_CONFIG"
        echo "${COPT-}"
        build_inputs
        build_inputs | grep -E '(\.h|Makefile)$' | (cd "$ROOT" && xargs -d '\n' cat)
    } | sha256sum)
    if [[ ! -f $dir/fingerprint || $(<"$dir/fingerprint") != "$fingerprint" ]]; then
        rm -rf "$dir"
        mkdir -p "$dir"
        echo "$fingerprint" >"$dir/fingerprint"
    fi
    while read -r file; do
        cmp -s "$ROOT/$file" "$dir/$file" || install -D -m 644 "$ROOT/$file" "$dir/$file"
    done < <(build_inputs)
}

make_walrec() {
    make --silent --no-print-directory -C "$BUILD_DIR" PG_CONFIG="$PG_CONFIG" with_llvm=no "$@"
}

# Builds in build/, one folder for each server and COPT. Holds the folder's lock until
# install_walrec, so that concurrent runs never install a half-linked library.
build_walrec() {
    local parent=$ROOT/build key
    [[ -f $ROOT/Makefile ]] || die "$ROOT has no Makefile"
    mkdir -p "$parent" 2>/dev/null && [[ -w $parent ]] || parent=$SANDBOX
    key=$(echo "$PG_CONFIG $EUID ${COPT-}" | sha256sum)
    BUILD_DIR=$parent/${key:0:12}

    step "building walrec for $("$PG_CONFIG" --version)"
    exec {BUILD_LOCK}>"$BUILD_DIR.lock"
    flock "$BUILD_LOCK"
    mirror_sources "$BUILD_DIR"
    make_walrec -j "$(nproc)" || die "the build failed"
}

# install_walrec PREFIX
install_walrec() {
    make_walrec install DESTDIR="$1" || die "the installation failed"
    exec {BUILD_LOCK}>&-
}

# point_at_copy PREFIX BINDIR: makes sure that a copied server uses the files copied with it.
point_at_copy() {
    local prefix=$1 bindir=$2 sharedir
    sharedir=$("$bindir/pg_config" --sharedir)
    [[ $sharedir == "$prefix"/* ]] ||
        perl "$ROOT/scripts/lib/repoint.pl" "${sharedir%/share}" "${bindir%/bin}" \
            "$bindir"/{postgres,initdb,pg_config}
    [[ $("$bindir/pg_config" --sharedir) == "$prefix"/* ]] ||
        die "the installation of $PG_CONFIG does not work from another folder"
}

# stage_server PREFIX: copies the server's installation under PREFIX, less any walrec it has,
# and makes it the one that as_user runs.
stage_server() {
    local prefix=$1 option dir
    for option in --bindir --pkglibdir --sharedir --pkgincludedir; do
        dir=$("$PG_CONFIG" "$option")
        mkdir -p "$prefix$dir"
        tar -C "$dir" -ch --exclude=bitcode --exclude=man --exclude=terminfo --exclude='*.a' \
            --exclude='walrec[.-]*' --ignore-failed-read . | tar -C "$prefix$dir" -x --no-same-owner
    done
    # A folder of its own, or the server's other libraries would stand in for the system's.
    STAGED_LIBDIR=$prefix/libpq
    mkdir -p "$STAGED_LIBDIR"
    find "$("$PG_CONFIG" --libdir)/" -maxdepth 1 -name 'libpq.so*' \
        -exec cp -L -t "$STAGED_LIBDIR" {} +
    chmod -R a+rX "$prefix"

    STAGED_BINDIR=$prefix$("$PG_CONFIG" --bindir)
    point_at_copy "$prefix" "$STAGED_BINDIR"
    STAGED_PGXS=$(dirname "$("$STAGED_BINDIR/pg_config" --pgxs)")/../..
    export STAGED_BINDIR STAGED_LIBDIR STAGED_PGXS
}

# Stages each server of WALREC_UPGRADE_FROM with walrec, and lists them in WALREC_OLD_SERVERS.
stage_old_servers() {
    local configs config prefix
    IFS=: read -ra configs <<<"${WALREC_UPGRADE_FROM-}"
    export WALREC_OLD_SERVERS=''
    [[ $ACCESS_METHOD == walrec ]] || return 0
    for config in "${configs[@]}"; do
        [[ -x $config ]] || die "cannot run '$config' of WALREC_UPGRADE_FROM"
        prefix=$SANDBOX/old-$(major_version "$config")
        stage_with_walrec "$config" "$prefix"
        WALREC_OLD_SERVERS+=${WALREC_OLD_SERVERS:+:}$prefix$(dirname "$("$config" --bindir)")
    done
}

# stage_with_walrec PG_CONFIG PREFIX: leaves the sandbox's own server as it is.
stage_with_walrec() {
    local PG_CONFIG STAGED_BINDIR STAGED_LIBDIR STAGED_PGXS BUILD_DIR
    PG_CONFIG=$(realpath "$1")
    stage_server "$2"
    build_walrec
    install_walrec "$2"
}

# Lends Debian's PostgreSQL::Test modules to a staged server that has none, like conda-forge's.
stage_test_modules() {
    local modules=/usr/lib/postgresql/$DEBIAN_PG_VERSION/lib/pgxs/src/test/perl
    [[ ! -d $STAGED_PGXS/src/test/perl ]] || return 0
    require_packages "postgresql-client-$DEBIAN_PG_VERSION"
    [[ ! -d $modules ]] || cp -r "$modules" "$STAGED_PGXS/src/test/"
}
