# shellcheck shell=sh disable=SC2154
# Where things go on this system, and how its init runs the daemon. For install.sh.

find_places() {
    init_script=$root/etc/init.d/wmber-probe
    # For root, BusyBox's `test -w` is true even on a read-only file system.
    if [ -z "$root" ] && [ -d /storage/.config/system.d ] && ! touch /etc 2>/dev/null; then
        # CoreELEC and LibreELEC: only /storage can be written, and /var is lost at each boot.
        init=systemd
        prefix=/storage/.opt/wmber-probe
        config_dir=/storage/.config/wmber-probe
        state_dir=/storage/.local/state/wmber-probe
        unit_dir=/storage/.config/system.d
        sysctl_dir=/storage/.config/sysctl.d
        sysusers_dir=
        return
    fi
    prefix=$root/opt/wmber-probe
    config_dir=$root/etc/wmber-probe
    state_dir=$root/var/lib/wmber-probe
    unit_dir=$root/etc/systemd/system
    sysctl_dir=$root/etc/sysctl.d
    sysusers_dir=$root/etc/sysusers.d
    if [ -n "$root" ]; then
        init=image # It gets the files for both, and nothing is started.
    elif [ -d /run/systemd/system ]; then
        init=systemd
        command -v systemd-sysusers >/dev/null || sysusers_dir=
    else
        init=sysvinit
    fi
}

# place FILE MODE writes standard input to FILE, whole or not at all.
place() {
    mkdir -p "${1%/*}" && cat >"$1.new" && chmod "$2" "$1.new" && mv -f "$1.new" "$1"
}

# These functions are called in conditions, where `set -e` has no effect.
place_service() {
    place "$sysctl_dir/60-wmber-probe.conf" 644 <"$1/firmware_config/60-wmber-probe.sysctl" || return
    [ "$init" = systemd ] || place "$init_script" 755 <"$1/setup/init.sh" || return
    [ "$init" = sysvinit ] || place_unit "$1"
}

place_unit() {
    sed -e "s|/opt/wmber-probe|${prefix#"$root"}|g" -e "s|/etc/wmber-probe|${config_dir#"$root"}|g" \
        "$1/systemd/wmber-probe.service" | place "$unit_dir/wmber-probe.service" 644 || return
    if [ -n "$sysusers_dir" ]; then
        place "$sysusers_dir/wmber-probe.conf" 644 <"$1/systemd/wmber-probe.sysusers" || return
        [ "$init" = image ] || systemd-sysusers "$sysusers_dir/wmber-probe.conf" || return
    else
        mkdir -p "$state_dir" && chmod 700 "$state_dir" || return
        place "$unit_dir/wmber-probe.service.d/10-bundle.conf" 644 <<END || return
# Written by install.sh: this system cannot add a user. Root has no capabilities in this unit.
[Service]
User=root
PrivateUsers=no
SupplementaryGroups=
StateDirectory=
Environment=STATE_DIRECTORY=${state_dir#"$root"}
ReadWritePaths=${state_dir#"$root"}
END
    fi
    [ "$init" = image ] || systemctl daemon-reload
}

enable_service() {
    if [ "$init" = systemd ]; then
        systemctl --quiet enable wmber-probe
        return
    fi
    if [ "$init" = image ]; then
        mkdir -p "$unit_dir/multi-user.target.wants"
        ln -sf ../wmber-probe.service "$unit_dir/multi-user.target.wants/wmber-probe.service"
    elif command -v update-rc.d >/dev/null; then
        update-rc.d wmber-probe defaults 95 5 >/dev/null
        return
    fi
    if [ -d "$root/etc/rc3.d" ]; then
        for link in 0.d/K05 1.d/K05 2.d/S95 3.d/S95 4.d/S95 5.d/S95 6.d/K05; do
            mkdir -p "$root/etc/rc${link%/*}"
            ln -sf ../init.d/wmber-probe "$root/etc/rc${link}wmber-probe"
        done
    else
        # The custom under BusyBox's init is that rcS runs these.
        ln -sf wmber-probe "$root/etc/init.d/S95wmber-probe"
        [ "$init" = image ] || grep -qs 'init\.d/S' /etc/init.d/rcS ||
            echo "Found no boot scripts to join. Have yours run: /etc/init.d/S95wmber-probe start"
    fi
}

remove_service() {
    rm -f "$sysctl_dir/60-wmber-probe.conf" "$unit_dir/wmber-probe.service" \
        "$unit_dir"/*.wants/wmber-probe.service "$unit_dir/wmber-probe.service.d/10-bundle.conf"
    rmdir "$unit_dir/wmber-probe.service.d" 2>/dev/null || :
    [ -z "$sysusers_dir" ] || rm -f "$sysusers_dir/wmber-probe.conf"
    rm -rf "$init_script" "$root"/etc/rc?.d/[SK]??wmber-probe "$root/etc/init.d/S95wmber-probe" \
        "$root/var/run/wmber-probe" "$root"/var/log/wmber-probe.log*
    [ "$init" != systemd ] || systemctl daemon-reload
}

# An init script of that name may be the owner's, from before the bundle had one.
has_service() {
    case $init in
        systemd) [ -f "$unit_dir/wmber-probe.service" ] ;;
        *) grep -qs setup/supervisor.py "$init_script" ;;
    esac
}

# Also while the daemon has failed and waits for its next start.
service_is_on() {
    has_service || return
    case $init in
        systemd)
            case $(systemctl is-active wmber-probe) in
                active | activating | reloading) ;;
                *) return 1 ;;
            esac
            ;;
        sysvinit) "$init_script" status >/dev/null || [ $? = 1 ] ;;
        image) return 1 ;;
    esac
}

# control start|stop. A start returns once the daemon is ready, or has failed.
control() {
    case $init in
        systemd) systemctl "$1" wmber-probe ;;
        sysvinit) "$init_script" "$1" >/dev/null ;;
    esac
}
