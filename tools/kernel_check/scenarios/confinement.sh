# All that the daemon uses works within the unit's confinement. Reloads lead from one use to the next.
etc=/etc/wmber-probe
secure=('broker = "mqtts://broker.test:8883"' 'mqtt.ca_file = "ca.pem"' 'mqtt.cert_file = "client.pem"'
    'mqtt.retry_max_s = 2' 'interval = 3')
reloads() { logged 'configuration is reloaded' | wc -l; }
reloaded_since() { [ "$(reloads)" -gt "$1" ]; }
switch_to() {
    local before=$(reloads)
    configure "${secure[@]}" "$@"
    systemctl reload wmber-probe
    within 180 reloaded_since "$before" >/dev/null
    : >/root/reports
}
spooled() { grep -a '"seq":1,' /var/lib/wmber-probe/spool-*; }
worker() { pgrep -P "$(unit MainPID)"; }
in_memory() { grep "$1" "/proc/$(worker)/maps"; }
is_idle() { chrt -p "$(worker)" | grep SCHED_IDLE; }

share_the_cpu

# A broker that is known by name alone, and demands a certificate. It starts late.
echo 'nameserver 127.0.0.1' >/etc/resolv.conf
python3 peers.py names &
install -m 640 -g wmber-probe ca.pem client.pem faces.tflite $etc/
install -m 644 ca.pem broker.pem /etc/mosquitto/
printf '%s\n' 'allow_anonymous true' 'listener 1883 127.0.0.1' >/etc/mosquitto/conf.d/local.conf
systemctl restart mosquitto
subscribe
printf '%s\n' 'listener 8883 127.0.0.1' 'require_certificate true' 'cafile /etc/mosquitto/ca.pem' \
    'certfile /etc/mosquitto/broker.pem' 'keyfile /etc/mosquitto/broker.pem' 'allow_anonymous true' \
    'connection onward' 'address 127.0.0.1:1883' 'topic wmber/# out 1' >/etc/mosquitto/secure.conf

# The tuner's driver comes after the daemon, as a USB stick's does.
configure "${secure[@]}" 'input = "dvb://adapter0/demux0"' 'decode = "never"'
systemctl start wmber-probe
pid=$(unit MainPID)
systemd-analyze security --no-pager wmber-probe | grep -v '^✓'
result spool "$(within 60 spooled)" yes
tune_in
mosquitto -c /etc/mosquitto/secure.conf 2>/dev/null &
result name-look-up-and-tls "$(within 90 logged 'connected to mqtts://broker.test')" yes
result demux "$(within 90 reported '"state":"ok"')" yes
result frontend "$(within 30 reported '"tuner_lock":true' '"tuner_cnr_db":27.25')" yes
result spool-delivered "$(within 30 reported '"seq":0,')" yes
kill "$aerial" "$viewer"

# USB serial ports, plugged in while it runs. The kernel is both the host and the adapter.
python3 peers.py http multiplex.ts 8001 &
server=$!
http=('input = "http://localhost:8001/1:0:1"' 'decode = "never"')
load_module -a dummy_hcd usb_f_acm usb_f_serial && load_module g_serial
within 30 test -e /dev/ttyACM0 >/dev/null && udevadm settle
python3 peers.py tuner /dev/ttyGS0 &
peer=$!
switch_to "${http[@]}" 'tuner.serial_port = "/dev/ttyACM0"' 'tuner.query = "?"' "tuner.patterns.cnr_db = 'CNR=(.+)'"
result tuner-on-ttyACM "$(within 60 reported '"tuner_cnr_db":12.5')" yes
result http-on-loopback "$(within 60 reported '"tuner_cnr_db":12.5' '"state":"ok"')" yes
kill $peer; wait $peer

# With the ids of the rules' console adapter, and the kernel's generic driver.
rmmod g_serial
echo 10c4 ea60 >/sys/bus/usb-serial/drivers/generic/new_id
load_module g_serial use_acm=0 idVendor=0x10c4 idProduct=0xea60
within 30 test -e /dev/wmber-console >/dev/null
python3 peers.py technician /dev/ttyGS0 >/root/console &
peer=$!
switch_to "${http[@]}" 'console.serial_port = "/dev/wmber-console"'
result console-on-ttyUSB "$(within 60 grep 'broker: connected' /root/console) $(readlink /dev/wmber-console)" "yes ttyUSB0"
kill $peer $server

# No route leads to the group, so only `interface` can join it. Its losses are decoded, with faces.
add_interface iptv0
python3 peers.py lossy_multicast multiplex.ts 239.1.1.1 5000 iptv0 &
switch_to 'input = "udp://239.1.1.1:5000?interface=iptv0"' 'service = 1' 'analysis.face_model = "faces.tflite"'
result multicast-on-an-interface "$(within 120 reported '"socket_drops"' '"state":"ok"')" yes
result decoding "$(within 180 reported '"socket_drops"' '"method":"measured"' '"damaged_frames":[1-9]')" yes
result faces "$(within 120 in_memory faces.tflite) $(sleep 10; within 0 logged 'faces are off')" "yes no"
result worker-is-idle "$(within 60 is_idle)" yes
result one-process-throughout "$(unit MainPID)" "$pid"
