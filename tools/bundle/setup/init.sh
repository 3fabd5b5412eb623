#!/bin/sh
### BEGIN INIT INFO
# Provides:          wmber-probe
# Required-Start:    $local_fs $remote_fs
# Required-Stop:     $local_fs $remote_fs
# Default-Start:     2 3 4 5
# Default-Stop:      0 1 6
# Short-Description: WMBER video quality probe
### END INIT INFO
# Each install replaces this file. Settings go in /etc/wmber-probe/.

PATH=/usr/sbin:/usr/bin:/sbin:/bin:$PATH
release=$(readlink -f /opt/wmber-probe/current)

supervisor() {
    exec "$release/bin/python3" -I "$release/setup/supervisor.py" "$@" \
        --config /etc/wmber-probe/config.toml \
        --environment /etc/wmber-probe/environment \
        --state /var/lib/wmber-probe \
        --run /var/run/wmber-probe \
        --log /var/log/wmber-probe.log \
        --program "$release/bin/wmber-probe"
}

case ${0##*/}:${1:-} in
    # At boot the script has its link's name. The viewer's picture must not wait for the probe.
    S[0-9][0-9]*:start) supervisor start --no-wait ;;
    *:start | *:stop | *:restart | *:status | *:reload) supervisor "$1" ;;
    *:force-reload) supervisor reload ;;
    *)
        echo "usage: $0 start|stop|restart|status|reload" >&2
        exit 2
        ;;
esac
