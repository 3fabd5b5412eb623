# The guest's first step: put the checkout in place of the installed probe, and run the scenario.
install_checkout() (
    set -e
    installed=$(echo /opt/wmber-probe/lib/python3*/site-packages/probe)
    mkdir /root/checkout
    cd /root/checkout
    tar -xmf /share/checkout.tar
    mv "$installed"/*.so probe/
    rm -r "$installed"
    mv probe "$installed"
    cp systemd/wmber-probe.service /etc/systemd/system/
    cp systemd/wmber-probe.sysusers /etc/sysusers.d/wmber-probe.conf
    cp firmware_config/60-wmber-probe.rules /etc/udev/rules.d/
    systemd-sysusers
    systemctl daemon-reload
    udevadm control --reload
)

install_checkout
status=$?
if [ $status = 0 ]; then
    bash -c '. ./library.sh; . ./chosen.sh'
    status=$?
fi
printf '\nSTATUS %s\n' $status
journalctl --no-pager -o short-monotonic >journal.log
