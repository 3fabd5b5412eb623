# What every scenario can call.

result() {  # NAME GOT WANTED
    local outcome=right
    [ "$2" = "$3" ] || outcome="wrong: '$2', not '$3'"
    echo "RESULT $1 ${outcome//$'\n'/ }"
}

expect() {  # NAME...: results that must follow, where the scenario computes their names
    printf 'EXPECT %s\n' "$@"
}

within() {  # SECONDS COMMAND...: prints yes once the command succeeds, or no when the time is up
    local end=$((SECONDS + $1))
    until "${@:2}" >/dev/null; do
        [ $SECONDS -lt $end ] || { echo no; return; }
        sleep 1
    done
    echo yes
}

configure() {  # LINE...: the unit's configuration
    printf '%s\n' "$@" >/etc/wmber-probe/config.toml
}

adapt_unit() {  # LINE...: for its [Service]
    mkdir -p /etc/systemd/system/wmber-probe.service.d
    printf '%s\n' '[Service]' "$@" >>/etc/systemd/system/wmber-probe.service.d/scenario.conf
    systemctl daemon-reload
}

# On a busy host the emulated core is always full, and the unit would get a tenth of it.
share_the_cpu() { adapt_unit CPUWeight=100 CPUQuota=; }

unit() {  # PROPERTY
    systemctl show -P "$1" wmber-probe
}

logged() {  # PATTERN: whether the unit's log has it
    journalctl -u wmber-probe -o cat | grep -E "$1"
}

subscribe() {  # From now on, the local broker's reports go to /root/reports.
    mosquitto_sub -h 127.0.0.1 -q 1 -t 'wmber/+/report' >>/root/reports &
    sleep 2
}

reported() {  # PATTERN...: whether one report matches them all
    local lines pattern
    lines=$(cat /root/reports)
    for pattern; do lines=$(grep -E "$pattern" <<<"$lines") || return; done
}

load_module() {  # NAME [PARAMETER...]: any module of the guest's kernel
    modprobe -d /share/kernel "$@" && udevadm settle
}

tune_in() {  # A clean multiplex on the demux, and a viewer who watches its first service.
    modprobe memdvb && udevadm settle
    python3 peers.py aerial multiplex.ts /dev/dvb/adapter0/dvr0 &
    aerial=$!
    python3 player.py watch 256 &
    viewer=$!
}

add_interface() {  # NAME: a network interface that leads nowhere
    load_module dummy numdummies=0
    ./busybox ip link add "$1" type dummy
    ./busybox ip address add 192.0.2.1/24 dev "$1"
    ./busybox ip link set "$1" multicast on up
}
