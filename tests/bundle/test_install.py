"""install.sh under BusyBox's shell, in a root that holds nothing else."""

import os
import shutil
import subprocess

import pytest

from tools.bundle import archives

CONFIG = "/etc/wmber-probe/config.toml"
SPOOL = "/var/lib/wmber-probe/spool-box.sqlite3"
INSTALLED = "/opt/wmber-probe/install.sh"
SYSTEMCTL = """#!/bin/sh
echo "$*" >>/tmp/systemctl
prefix=$(ls -d /opt/wmber-probe /storage/.opt/wmber-probe 2>/dev/null)
case $1 in
    is-active) if [ -e /tmp/running ]; then echo active; else echo inactive; exit 3; fi ;;
    start | stop) "$prefix/current/bin/python3" supervisor.py "$1" ;;
esac
"""


def running(box):
    file = box.path("/tmp/running")
    return file.read_text().strip() if file.exists() else None


def releases(box):
    return sorted(path.name for path in box.path("/opt/wmber-probe/releases").iterdir())


def refusal(box, command):
    result = box.attempt(command)
    assert result.returncode == 1, result
    return result.stderr


def give_systemd(box):
    box.path("/run/systemd/system").mkdir(parents=True)
    box.write("/bin/systemctl", SYSTEMCTL, 0o755)
    box.write("/bin/systemd-sysusers", '#!/bin/sh\ncat "$1" >/tmp/users\n', 0o755)


@pytest.fixture(params=["sysvinit", "systemd"])
def in_service(request, box, bundle):
    """Release 1 runs, and has a configuration and a spool."""
    if request.param == "systemd":
        give_systemd(box)
    box.write(CONFIG, "mine")
    box.write(SPOOL, "reports")
    box.run(bundle("1"))
    assert running(box) == "1"


def test_without_a_configuration_it_installs_and_says_what_comes_next(box, bundle):
    output = box.run(bundle("1"))
    assert box.run("/opt/wmber-probe/bin/wmber-probe") == "1\n"
    assert running(box) is None
    assert CONFIG in output
    assert "Found no boot scripts" in output


def test_at_boot_the_init_script_does_not_wait_for_the_daemon(box, bundle):
    box.path("/etc/rc3.d").mkdir(parents=True)
    box.run(bundle("1"))
    box.run("cd /; rm /tmp/calls; /etc/rc3.d/S95wmber-probe start; /etc/rc6.d/K05wmber-probe stop")
    box.run("/etc/init.d/wmber-probe start")
    assert box.run("cat /tmp/calls") == "start --no-wait\nstop --config\nstart --config\n"


def test_upgrades_and_roll_backs_keep_two_releases_the_configuration_and_the_spool(
    box, bundle, in_service
):
    box.run(bundle("2"))
    third = bundle("3")
    box.run(f"{third}; {third}")
    assert (running(box), releases(box)) == ("3", ["2-1", "3-2"])
    box.run(f"{INSTALLED} rollback")
    assert running(box) == "2"
    box.run(f"{INSTALLED} rollback")
    assert running(box) == "3"
    assert box.run(f"cat {CONFIG} {SPOOL}") == "minereports"


def test_even_a_stopped_daemon_is_not_rolled_back_to_one_that_refuses_the_configuration(
    box, bundle, in_service
):
    box.run(f"{bundle('2')}; rm /tmp/running; touch /opt/wmber-probe/previous/fails-configuration")
    assert f"1-1 refuses {CONFIG}" in refusal(box, f"{INSTALLED} rollback")
    assert box.run("/opt/wmber-probe/bin/wmber-probe") == "2\n"


def test_the_spool_is_handed_back_before_the_old_daemon_starts_again(box, bundle, in_service):
    refusal(box, bundle("2", fails="start"))
    calls = box.run("cut -d' ' -f1 /tmp/calls | grep -v status").split()
    assert calls[-3:] == ["stop", "spool", "start"]


def test_an_upgrade_leaves_a_stopped_daemon_stopped(box, bundle, in_service):
    box.run(f"rm /tmp/running; {bundle('2')}")
    assert running(box) is None


def test_a_failed_install_leaves_the_old_release_running_and_nothing_behind(
    box, bundle, in_service
):
    faults = [
        ({"kernel": "99.0"}, f"needs Linux 99.0 or later, and this is {os.uname().release}"),
        ({"cpu_test": "\x7fELF\x01\x01\x01\0 for another processor\n"}, "needs ARMv7 or later"),
        ({"space_kb": 1 << 40}, "MiB free, and has"),
        ({"fails": "libraries"}, "does not run on this system"),
        ({"fails": "configuration"}, f"refuses {CONFIG}"),
        ({"fails": "spool"}, "1-1 is in use again"),
        ({"fails": "start"}, "1-1 is in use again"),
    ]
    for version, (fault, message) in enumerate(faults, start=2):
        assert message in refusal(box, bundle(str(version), **fault))
        assert (running(box), releases(box)) == ("1", ["1-1"])
        assert box.run("/opt/wmber-probe/bin/wmber-probe") == "1\n"


def test_a_disk_that_fills_while_unpacking_leaves_nothing_behind(box, bundle, tmp_path):
    script = bundle("1")
    (tmp_path / "large").mkdir()
    (tmp_path / "large/zeros").write_bytes(bytes(7 << 20))
    box.path("/tmp/bundle 1/runtime.tar.xz").write_bytes(archives.tar_xz(tmp_path / "large"))
    archives.write_checksums(box.path("/tmp/bundle 1"))
    box.run("mkdir /opt; mount -t tmpfs -o size=6m flash /opt")
    assert "cannot unpack" in refusal(box, script)
    assert box.run("ls -A /opt") == ""


def test_free_space_is_checked_without_proc(box, bundle):
    script = bundle("1", space_kb=1 << 40)
    assert "MiB free, and has" in refusal(box, f"umount /proc; {script}")


def test_a_damaged_bundle_is_refused(box, bundle):
    script = bundle("1")
    box.write("/tmp/bundle 1/runtime.tar.xz", "cut short")
    assert "the bundle is damaged" in refusal(box, script)
    assert not box.path("/opt").exists()


def test_kernel_versions_are_compared_as_numbers(box, bundle):
    bundle("1")
    names = [
        "2.6.39.4",
        "3.2.0",
        "3.7-rc1",
        "3.14.28-1.12",
        "4.9.269",
        "6.1.0-rpi7-rpi-v8",
        "10.0+",
    ]
    calls = "; ".join(f"kernel_number {name}" for name in names)
    numbers = box.run(f". '/tmp/bundle 1/setup/checks.sh'; {calls}").split()
    assert numbers == ["2006", "3002", "3007", "3014", "4009", "6001", "10000"]


def test_a_processor_that_cannot_find_faces_gets_no_model(box, bundle):
    assert "Faces are off" in box.run(bundle("1", fails="faces"))
    assert box.run("find /opt -name '*.tflite'") == ""


def test_a_first_install_has_nothing_to_roll_back_to(box, bundle):
    box.run(bundle("1"))
    assert "no release to go back to" in refusal(box, f"{INSTALLED} rollback")


def test_one_install_at_a_time_and_a_dead_ones_lock_is_taken_over(box, bundle):
    slow = bundle("1", cpu_test="#!/bin/sh\necho $PPID >/tmp/began\nsleep 600\n")
    box.run(f"{slow} >/dev/null 2>&1 & until [ -s /tmp/began ]; do usleep 10000; done")
    second = bundle("2")
    assert "another install.sh is at work" in refusal(box, second)
    holder = box.run("readlink /opt/wmber-probe/.lock").strip()
    box.run(f"kill -9 {holder}; while grep -qs . /proc/{holder}/cmdline; do usleep 10000; done")
    box.run(second)
    assert releases(box) == ["2-1"]


def test_uninstall_keeps_only_the_configuration_and_the_spool_until_purged(box, bundle, in_service):
    mentions = "find /etc /opt /var -path '*wmber*' ! -type d | sort"
    box.run(f"{INSTALLED} uninstall")
    assert running(box) is None
    assert box.run(mentions).split() == [CONFIG, SPOOL]
    box.run(f"{bundle('2')} uninstall --purge")
    assert box.run("find /etc /opt /var -path '*wmber*'") == ""


def test_the_releases_may_lie_on_another_disk(box, bundle):
    box.run("mkdir -p /media/hdd/probe /opt; ln -s /media/hdd/probe /opt/wmber-probe")
    box.run(f"{bundle('1')}; {bundle('2')}; {INSTALLED} rollback")
    assert box.run("/media/hdd/probe/bin/wmber-probe") == "1\n"


def test_under_systemd_it_adds_the_user_and_enables_the_unit(box, bundle):
    give_systemd(box)
    box.run(bundle("1"))
    assert "u wmber-probe" in box.run("cat /tmp/users")
    assert box.run("cat /tmp/systemctl") == "daemon-reload\n--quiet enable wmber-probe\n"
    assert not box.path("/etc/init.d").exists()


def test_with_a_read_only_root_everything_goes_in_storage(box, bundle):
    give_systemd(box)
    box.write("/storage/.config/wmber-probe/config.toml", "mine")
    first, second = bundle("1"), bundle("2", fails="start")
    box.run("mkdir /etc /storage/.config/system.d; rm /bin/systemd-sysusers")
    box.run("for d in /tmp /storage; do mount --bind $d $d; done; mount -o remount,bind,ro /")
    box.run(first)
    assert "in use again" in refusal(box, second)
    assert running(box) == "1"
    units = box.path("/storage/.config/system.d")
    unit = (units / "wmber-probe.service").read_text()
    assert "--config /storage/.config/wmber-probe/config.toml" in unit
    assert "=/opt/" not in unit
    assert "/etc/wmber-probe" not in unit
    overrides = (units / "wmber-probe.service.d/10-bundle.conf").read_text()
    assert "User=root\n" in overrides
    assert "STATE_DIRECTORY=/storage/.local/state/wmber-probe\n" in overrides
    box.run("/storage/.opt/wmber-probe/install.sh uninstall --purge")
    assert box.run("find /storage -path '*wmber*'") == ""


def test_an_image_gets_both_services_and_nothing_is_run(box, bundle):
    script = bundle("1", kernel="99.0", cpu_test="exit 1", fails="libraries")
    box.run(f"cd /tmp; DESTDIR=image {script}; mv image moved")
    assert box.run("/tmp/moved/opt/wmber-probe/bin/wmber-probe") == "1\n"
    for file in ("init.d/S95wmber-probe", "systemd/system/multi-user.target.wants/*.service"):
        assert "/etc/wmber-probe/config.toml" in box.run(f"cat /tmp/moved/etc/{file}")
    assert "/tmp/" not in box.run("cat /tmp/moved/etc/systemd/system/wmber-probe.service")
    assert box.run("ls /etc /opt /tmp/calls 2>/dev/null || :") == ""


def test_an_earlier_install_keeps_its_spool_and_can_be_rolled_back_to(box, bundle):
    box.write("/opt/wmber-probe/lib/version", "0\n")
    launcher = 'PYTHONPATH=$(dirname "$(readlink -f "$0")")/../lib exec "/bin/python3" -m probe'
    box.write("/opt/wmber-probe/bin/wmber-probe", f"#!/bin/sh\n{launcher}\n", 0o755)
    python = (
        '[ "$1" = -m ] && exec cat $PYTHONPATH/version; exec /opt/*/releases/1-1/bin/python3 "$@"'
    )
    box.write("/bin/python3", f"#!/bin/sh\n{python}\n", 0o755)
    box.write("/root/.local/state/wmber-probe/spool-box.sqlite3", "reports")
    box.write("/etc/init.d/wmber-probe", "my own script")
    box.write(CONFIG, "mine")
    box.run(bundle("1"))
    assert running(box) == "1"
    assert box.run(f"cat {SPOOL} /etc/wmber-probe/init-script.old") == "reportsmy own script"
    assert box.run(f"{INSTALLED} rollback >&2; /opt/wmber-probe/bin/wmber-probe") == "0\n"
    box.run(f"{INSTALLED} rollback; {bundle('2')}")
    assert box.run("ls /opt/wmber-probe").split() == [
        *("bin", "current", "install.sh", "previous", "releases")
    ]


class TestPackage:
    @pytest.fixture
    def package(self, box, bundle):
        def make(version):
            bundle(version)
            file = box.path(f"/tmp/{version}.ipk")
            file.write_bytes(archives.ipk(box.path(f"/tmp/bundle {version}"), version, "armv7"))
            return file

        return make

    def test_dpkg_reads_it(self, package):
        if not shutil.which("dpkg-deb"):
            pytest.skip("needs dpkg")
        file = package("1.0")
        fields = "--showformat=${Package} ${Version} ${Architecture}"
        assert subprocess.check_output(["dpkg-deb", fields, "-W", file]) == b"wmber-probe 1.0 all"
        listing = subprocess.check_output(["dpkg-deb", "--contents", file], text=True)
        assert {line.split()[1] for line in listing.splitlines()} == {"root/root"}

    def test_it_installs_frees_its_payload_and_uninstalls(self, box, package):
        package("1")
        box.write(CONFIG, "mine")
        box.write("/var/lib/dpkg/status", "")
        box.run("mkdir /var/lib/dpkg/info; dpkg -i /tmp/1.ipk")
        assert running(box) == "1"
        assert box.run("find /usr -name '*.xz'") == ""
        box.run("dpkg -r wmber-probe")
        assert running(box) is None
        assert box.run("find /etc /opt ! -type d").split() == [CONFIG]

    def test_its_scripts_upgrade_in_opkgs_order_without_a_gap(self, box, package):
        box.write(CONFIG, "mine")
        for version in "12":
            package(version)
            box.run(f"mkdir /tmp/{version}; cd /tmp/{version}; ar -x ../{version}.ipk")
            box.run(f"cd /tmp/{version}; tar -xzf control.tar.gz")
        box.run("tar -xzf /tmp/1/data.tar.gz -C /; PKG_ROOT=/ /tmp/1/postinst configure")
        box.run("PKG_ROOT=/ /tmp/1/prerm upgrade 2; tar -xzf /tmp/2/data.tar.gz -C /")
        assert running(box) == "1"
        box.run("PKG_ROOT=/ /tmp/2/postinst configure")
        assert (running(box), releases(box)) == ("2", ["1-1", "2-1"])
