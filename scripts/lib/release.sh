# shellcheck shell=bash
#
# Builds the first release from git history, for the tests of what it has stored.

RELEASE_COMMIT=3bd1e93f12bc4e046d74e9374b3a3a49185ef3f2
RELEASE_NEWEST_SERVER=17

# Prints why the release cannot be built here, or nothing.
release_obstacle() {
    local major
    major=$(major_version "$PG_CONFIG")
    if ((major > RELEASE_NEWEST_SERVER)); then
        echo "release 1.0 does not run on PostgreSQL $major"
    elif ! git -C "$ROOT" cat-file -e "$RELEASE_COMMIT" 2>/dev/null; then
        echo "this checkout has no git history that reaches release 1.0"
    fi
}

# install_release PREFIX: the build is kept beside that of build_walrec, which must have run.
install_release() (
    BUILD_DIR=$BUILD_DIR-release-$("$PG_CONFIG" | sha256sum | cut -c1-8)
    exec {BUILD_LOCK}>"$BUILD_DIR.lock"
    flock "$BUILD_LOCK"
    if [[ ! -f $BUILD_DIR/walrec.so ]]; then
        step "building release 1.0"
        rm -rf "$BUILD_DIR"
        mkdir -p "$BUILD_DIR"
        git -C "$ROOT" archive "$RELEASE_COMMIT" Makefile walrec.control walrec--1.0.sql \
            contrib_walrec | tar -C "$BUILD_DIR" -x --no-same-owner

        # The release's Makefile would use the compiler and flags that built the server elsewhere.
        make_walrec -j "$(nproc)" CC="${CC:-cc}" CFLAGS='-O1 -g -fwrapv -fno-strict-aliasing' ||
            die "the build of release 1.0 failed"
    fi
    install_walrec "$1"
)

# Makes a second copy of the sandbox's server, with the release in place of this checkout, and
# names it in WALREC_RELEASE. If that cannot be done, WALREC_RELEASE_OBSTACLE says why.
stage_release() {
    local prefix=$SANDBOX/release
    [[ $ACCESS_METHOD == walrec ]] || return 0
    WALREC_RELEASE_OBSTACLE=$(release_obstacle)
    export WALREC_RELEASE_OBSTACLE
    [[ -z $WALREC_RELEASE_OBSTACLE ]] || return 0

    cp -al "$SANDBOX/install" "$prefix"
    find "$prefix" -name 'walrec[.-]*' ! -type d -delete
    install_release "$prefix"
    WALREC_RELEASE=$prefix$(dirname "${STAGED_BINDIR#"$SANDBOX/install"}")
    point_at_copy "$prefix" "$WALREC_RELEASE/bin"
    export WALREC_RELEASE
}
