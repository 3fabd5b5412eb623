# The unit's life on the kernel's demux: start, reload, watchdog, restart and stop.
base=('input = "dvb://adapter0/demux0"' 'broker = "mqtt://127.0.0.1"' 'decode = "never"')
status_is() { unit StatusText | grep "$1"; }
has_restarted() { [ "$(unit NRestarts) $(unit SubState)" = "$1 running" ]; }
has_process() { [ "$(unit MainPID)" != 0 ]; }
numbers() { grep -o '"boot":"[0-9a-f]*","seq":[0-9]*' /root/reports | uniq; }

share_the_cpu
adapt_unit WatchdogSec=20 RestartSec=1
configure "${base[@]}" 'interval = 3'
subscribe

systemctl start --no-block wmber-probe
within 60 has_process >/dev/null
systemctl kill -s HUP wmber-probe
result sighup-at-the-first-moment "$(within 120 systemctl is-active wmber-probe)" yes
systemctl stop wmber-probe
: >/root/reports

tune_in
systemctl start wmber-probe
pid=$(unit MainPID) restarts=$(unit NRestarts)
result scores "$(within 60 reported '"state":"ok"')" yes

systemctl reload wmber-probe
result reload-unchanged "$? $(within 30 status_is unchanged)" "0 yes"
configure "${base[@]}" 'interval = "soon"'
systemctl reload wmber-probe
result reload-refused "$(within 30 status_is 'stays in force.*interval')" yes
configure "${base[@]}" 'interval = 5'
systemctl reload wmber-probe
result reload-taken "$? $(within 30 status_is reloaded)" "0 yes"
result new-interval-scored "$(within 60 reported '"duration":(4\.[6-9]|5\.[0-4])' '"state":"ok"')" yes
sleep 20
result same-process-fed-the-watchdog "$(unit MainPID) $(unit SubState)" "$pid running"
result one-boot-without-a-gap "$(numbers | cut -d, -f1 | uniq | wc -l) $(numbers | tail -1 | cut -d: -f3)" \
    "1 $(($(numbers | wc -l) - 1))"
result no-false-error "$(grep -E '"(\w+_errors|lost_frames|damaged_frames)":[1-9]|"alarm_\w+":true' /root/reports)" ""

kill -STOP "$pid"
result watchdog-restarts-a-hung-daemon "$(within 150 has_restarted $((restarts + 1)))" yes
kill -KILL "$(unit MainPID)"
result restarts-a-killed-daemon "$(within 120 has_restarted $((restarts + 2)))" yes
kill "$viewer"
systemctl stop wmber-probe
result stops-and-frees-filters "$(unit Result) $(cat /sys/module/memdvb/parameters/feeds)" "success 0"
