#!/bin/sh
# Installs wmber-probe from this directory. It needs no network, and nothing but BusyBox.
#
# Each release has a directory of its own, under releases/. The link `current` names the one in
# use, and `previous` the one before. A new release is unpacked and tried while the old one runs,
# and the link goes back if the new daemon does not start.
# shellcheck disable=SC2154 # bundle.conf and setup/ set the other variables
set -eu

usage() {
    cat <<END
usage: install.sh                      install, or upgrade
       install.sh rollback             go back to the release before
       install.sh uninstall [--purge]  --purge also removes the configuration and the spool
DESTDIR names the root of an image to act on, in place of this system.
END
}

fail() {
    echo "install.sh: $*" >&2
    exit 1
}

# release_of current|previous prints its directory, if there is one.
release_of() {
    [ -d "$prefix/$1/bin" ] && echo "$prefix/$(readlink "$prefix/$1")"
}

# link TARGET PATH replaces PATH in one step, which `ln -f` does not.
link() {
    mkdir -p "$prefix/releases/.link" && rm -f "$prefix/releases/.link/${2##*/}" &&
        ln -s "$1" "$prefix/releases/.link/${2##*/}" &&
        mv -f "$prefix/releases/.link/${2##*/}" "${2%/*}/"
}

point() {
    link "releases/${2##*/}" "$prefix/$1"
}

copy_installer() {
    (cd "$here" && cp -R install.sh setup systemd firmware_config PARTS.txt SHA256SUMS "$1/")
    chmod -R u+w,go=rX "$1"
    chmod 755 "$1/install.sh"
}

unpack() {
    copy_installer "$1"
    for payload in runtime probe; do
        xzcat "$here/$payload.tar.xz" | (cd "$1" && tar -xf -) || fail "cannot unpack into $1"
    done
    # The daemon distrusts a clock that shows a time before that of its own files.
    find "$1" -name '*.py' -exec touch {} +
}

# Whatever neither link names: an old release, or one whose install failed or was cut off.
remove_unused_releases() {
    for release in "$prefix"/releases/*; do
        case $release in
            "$(release_of current)" | "$(release_of previous)") continue ;;
            */earlier) has_earlier_install || remove_earlier_install ;;
        esac
        rm -rf "$release"
    done
    rm -rf "$prefix/releases/.link"
    rmdir "$prefix/releases" 2>/dev/null || :
}

activate() {
    point current "$1" && mkdir -p "$prefix/bin" "$config_dir" &&
        link ../current/bin/wmber-probe "$prefix/bin/wmber-probe" &&
        link current/install.sh "$prefix/install.sh" && place_service "$1"
}

# hand_over FROM TO leaves the spool in a format that TO reads. FROM knows the way back.
hand_over() {
    [ "$1" ] && [ "$init" != image ] || return 0
    "$2/bin/python3" "$1/setup/takeover.py" spool "$config_dir" "$state_dir"
}

# Put release $1 in the place of $old, which comes back if the daemon was on and now fails.
switch_to() {
    trap '' HUP INT TERM PIPE # A dropped login must not leave the daemon stopped.
    sync
    if [ "$was_on" ]; then control stop || fail "cannot stop the daemon"; fi
    if hand_over "$old" "$1" && activate "$1" && { [ ! "$was_on" ] || control start; }; then
        return
    fi
    [ "$old" ] || fail "cannot set up the service"
    if [ "$was_on" ]; then control stop || :; fi
    hand_over "$1" "$old" || :
    activate "$old" || :
    if [ "$was_on" ]; then control start || fail "neither ${1##*/} nor ${old##*/} starts"; fi
    fail "${1##*/} cannot take over; ${old##*/} is in use again"
}

# Installing one bundle twice must not cost the roll-back.
is_reinstall() {
    release_of previous >/dev/null && [ -f "$old/SHA256SUMS" ] &&
        [ "$(cat "$old/SHA256SUMS")" = "$(cat "$here/SHA256SUMS")" ]
}

first_start() {
    enable_service
    if [ "$init" != image ] && [ -f "$config_dir/config.toml" ]; then
        control start || fail "the release is installed, but its daemon does not start"
    fi
}

install_release() {
    check_bundle
    # shellcheck source=/dev/null
    . "$here/bundle.conf"
    [ "$init" = image ] || check_kernel
    lock
    remove_unused_releases
    count=1
    while [ -e "$prefix/releases/$version-$count" ]; do count=$((count + 1)); done
    new=$prefix/releases/$version-$count
    mkdir -p "$new"
    [ "$init" = image ] || check_processor "$new"
    check_space
    if has_earlier_install; then check_earlier_is_stopped; fi
    unpack "$new"
    [ "$init" = image ] || check_release "$new"
    was_on=$(service_is_on && echo yes) || :
    is_first=$(has_service || echo yes)
    if [ "$was_on" ]; then check_configuration "$new"; fi

    if has_earlier_install; then adopt_earlier_install; fi
    old=$(release_of current) || :
    switch_to "$new"
    if [ "$old" ] && ! is_reinstall; then point previous "$old"; fi
    echo "Installed wmber-probe $version in $prefix."
    if [ "$is_first" ]; then first_start; fi
    [ -f "$config_dir/config.toml" ] ||
        echo "Next, copy a profile from $prefix/current/firmware_config to $config_dir/config.toml."
}

roll_back() {
    new=$(release_of previous) || fail "there is no release to go back to"
    lock
    check_configuration "$new"
    old=$(release_of current) || :
    was_on=$(service_is_on && echo yes) || :
    switch_to "$new"
    if [ "$old" ]; then point previous "$old"; fi
    echo "Rolled back to ${new##*/}."
}

uninstall() {
    lock
    if service_is_on; then control stop; fi
    remove_service
    remove_earlier_install
    rm -rf "${prefix:?}/bin" "$prefix/current" "$prefix/previous" "$prefix/install.sh"
    if [ "${1:-}" = --purge ]; then
        rm -rf "$config_dir" "${state_dir:?}"/* "$state_dir"
        echo "Removed wmber-probe, its configuration and its spool."
    else
        echo "Removed wmber-probe. $config_dir and $state_dir are kept."
    fi
}

# One at a time, as each removes the releases that it finds unused. So does its exit.
lock() {
    mkdir -p "$prefix" || fail "cannot write in $prefix; run this as root"
    if ! ln -s $$ "$prefix/.lock" 2>/dev/null; then
        holder=$(readlink "$prefix/.lock") || fail "cannot write in $prefix; run this as root"
        if [ "$holder" != $$ ] && grep -qs install.sh "/proc/$holder/cmdline"; then
            fail "another install.sh is at work, as process $holder"
        fi
        ln -sf $$ "$prefix/.lock"
    fi
    trap 'remove_unused_releases; rm "$prefix/.lock"; rmdir "$prefix" 2>/dev/null || :' EXIT
    trap 'exit 1' HUP INT TERM
}

umask 022
PATH=$PATH:/usr/sbin:/sbin
here=$(dirname "$(readlink -f "$0")")
root=${DESTDIR:+$(mkdir -p "$DESTDIR" && cd "$DESTDIR" && pwd)}
root=${root%/}
# shellcheck source=/dev/null
for part in checks earlier services; do . "$here/setup/$part.sh"; done
find_places

case $* in
    '') install_release ;;
    rollback) roll_back ;;
    uninstall | 'uninstall --purge') uninstall "${2:-}" ;;
    -h | --help) usage ;;
    *)
        usage >&2
        exit 2
        ;;
esac
