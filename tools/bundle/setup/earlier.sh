# shellcheck shell=sh disable=SC2154
# Takes over an install that ran on the receiver's own Python: an earlier bundle, or a virtual
# environment. Those have a program in bin/ and their packages in lib/, and no releases/.

has_earlier_install() {
    [ -f "$prefix/bin/wmber-probe" ] && [ ! -L "$prefix/bin/wmber-probe" ]
}

# Without systemd its owner started it, in some way that this script cannot undo.
check_earlier_is_stopped() {
    [ "$init" = sysvinit ] || return 0
    for process in /proc/[0-9]*; do
        # shellcheck disable=SC3013 # BusyBox and dash have it
        [ "$process/root" -ef / ] || continue
        case $(tr '\0' ' ' 2>/dev/null <"$process/cmdline") in
            *python*' -m probe run '* | *python*'/wmber-probe run '*)
                fail "wmber-probe runs as process ${process#/proc/}. Stop it and take it out of" \
                    "your boot scripts, as this bundle has an init script of its own"
                ;;
        esac
    done
}

# Make it a release that can be rolled back to. Its packages stay where they are, as it may be
# running, and a virtual environment cannot be moved.
adopt_earlier_install() {
    earlier=$prefix/releases/earlier
    rm -rf "$earlier"
    mkdir -p "$earlier/bin"
    copy_installer "$earlier"
    rm "$earlier/SHA256SUMS" "$earlier/PARTS.txt"
    [ ! -f "$unit_dir/wmber-probe.service" ] || cp "$unit_dir/wmber-probe.service" "$earlier/systemd/"
    cp -p "$prefix/bin/wmber-probe" "$earlier/bin/"
    ln -s ../../lib "$earlier/lib"
    python=$(sed -n 's/.* exec "\([^"]*\)" .*/\1/p' "$earlier/bin/wmber-probe")
    place "$earlier/bin/python3" 755 <<END
#!/bin/sh
PYTHONPATH='${prefix#"$root"}/lib' exec '${python:-${prefix#"$root"}/bin/python3}' "\$@"
END
    point current "$earlier"
    if [ -f "$init_script" ] && [ "$init" != systemd ] && ! has_service; then
        place "$config_dir/init-script.old" 644 <"$init_script"
        echo "Your own $init_script is now $config_dir/init-script.old."
    fi
    keep_earlier_spool
}

# Outside systemd, a daemon with no state_dir kept its spool in the home directory.
keep_earlier_spool() {
    [ "$init" = sysvinit ] || return 0
    for home in "${HOME:-/}" /root /home/root /; do
        set -- "${home%/}"/.local/state/wmber-probe/spool-*
        [ -f "$1" ] || continue
        rmdir "$state_dir" 2>/dev/null || :
        [ ! -e "$state_dir" ] || return 0
        mkdir -p "${state_dir%/*}"
        ln -s "${1%/*}" "$state_dir"
        return
    done
}

remove_earlier_install() {
    (cd "$prefix" && rm -rf lib lib64 include share pyvenv.cfg)
    for program in "$prefix"/bin/*; do
        [ "${program##*/}" = wmber-probe ] || rm -rf "$program"
    done
    rm -f "$root"/usr/local/share/wmber-probe/*.tflite
}
