# shellcheck shell=sh disable=SC2154
# What install.sh makes sure of before it touches the release in use. Each check ends the script
# with a message that names the cause.

check_bundle() {
    for program in sha256sum xzcat tar readlink sed; do
        command -v "$program" >/dev/null || fail "this system has no $program"
    done
    [ -f "$here/runtime.tar.xz" ] || fail "to install, run the install.sh of an unpacked bundle"
    (cd "$here" && sha256sum -c SHA256SUMS >/dev/null) || fail "the bundle is damaged; copy it again"
}

# 4.9.113-amlogic gives 4009.
kernel_number() {
    minor=${1#*.}
    echo $((${1%%.*} * 1000 + ${minor%%[!0-9]*}))
}

check_kernel() {
    [ "$(kernel_number "$(uname -r)")" -ge "$(kernel_number "$oldest_kernel")" ] ||
        fail "this bundle needs Linux $oldest_kernel or later, and this is $(uname -r)"
}

# By running a program, as uname does not tell whether a 64-bit kernel runs 32-bit ones. The copy
# is for a bundle on a stick that is mounted without the right to execute.
check_processor() {
    cp "$here/cpu-test" "$1/cpu-test"
    chmod 755 "$1/cpu-test"
    (cd "$1" && ./cpu-test --version) >/dev/null 2>&1 ||
        fail "the $architecture bundle does not run on this $(uname -m) system: it needs" \
            "$processor, and the right to execute in $prefix"
    rm "$1/cpu-test"
}

free_kb() {
    if listing=$(df -Pk "$1" 2>/dev/null); then
        echo "$listing" | sed -n 's/.* \([0-9][0-9]*\)  *[0-9][0-9]*% .*/\1/p'
    elif blocks=$(stat -f -c '%a * %S / 1024' "$1" 2>/dev/null); then # df needs /proc
        # shellcheck disable=SC2004 # it is an expression
        echo $(($blocks))
    fi
}

# The reserve leaves the receiver room for its own settings, and the probe for a first spool.
check_space() {
    needed_kb=$((space_kb + 5120))
    available_kb=$(free_kb "$prefix/")
    [ "${available_kb:-$needed_kb}" -lt "$needed_kb" ] || return 0
    hint=
    if previous=$(release_of previous); then hint="; deleting $previous gives up the roll-back"; fi
    fail "$prefix needs $((needed_kb / 1024)) MiB free, and has $((available_kb / 1024))$hint"
}

selftest() {
    tested=$1
    shift
    "$tested/bin/python3" "$tested/setup/selftest.py" "$@"
}

check_release() {
    selftest "$1" libraries || fail "the new release does not run on this system"
    if ! selftest "$1" faces; then
        rm -f "$1"/share/wmber-probe/*.tflite
        echo "Faces are off: TFLite does not run on this processor. On armv7 it needs VFPv4 and NEON."
    fi
}

# The daemon in use may have read its file before a wrong edit, and an older release does not know
# a newer one's keys.
check_configuration() {
    [ "$init" != image ] && [ -f "$config_dir/config.toml" ] || return 0
    "$1/bin/python3" "$here/setup/takeover.py" configuration "$config_dir" "$state_dir" ||
        fail "${1##*/} refuses $config_dir/config.toml; nothing was changed"
}
