"""Try a bundle under qemu-user, in a root that holds only BusyBox and has no network.

It installs, scores a capture as this machine does, and lives through a crash, upgrades good and
bad, a roll-back and its removal.
"""

import argparse
from pathlib import Path

from tools.bundle import scores
from tools.bundle.archives import write_checksums
from tools.bundle.box import expect, wait_for
from tools.bundle.broker import HOST_NAME, TLS_PORT, Broker, start_broker
from tools.bundle.build import WORK
from tools.bundle.receiver import (
    CONFIG,
    INIT_SCRIPT,
    PREFIX,
    SILENT_INPUT,
    Receiver,
    open_receiver,
)
from tools.corpus import corpus_path

_BUNDLE = "/tmp/bundle"
_PYTHON_TRIAL = """
import codecs, ctypes, hashlib, http.client, multiprocessing, ssl, subprocess, sys
assert ssl.create_default_context().cert_store_stats()["x509_ca"] > 100
assert ctypes.CDLL(None).getpid() > 0 and hashlib.sha256().hexdigest().startswith("e3b0")
for name in ("idna", "cp1252", "iso8859_5", "gb2312", "big5", "euc_kr", "utf_16"):
    codecs.lookup(name)
subprocess.run([sys.executable, "-c", "import av, probe.kernels"], check=True, env={})
"""


def step(title: str) -> None:
    print(title, flush=True)


def try_http_input(receiver: Receiver, capture: Path) -> None:
    name = Path(receiver.box.take(capture)).name
    receiver.box.run("httpd -p 127.0.0.1:8001 -h /tmp >/dev/null 2>&1")
    receiver.box.run(f"{PREFIX}/bin/wmber-probe check --input http://127.0.0.1:8001/{name}")


def start_reporting(receiver: Receiver) -> Broker:
    """Over TLS, to a broker that the daemon knows by its name."""
    broker = start_broker(receiver.box)
    receiver.box.write("/etc/hosts", f"127.0.0.1 {HOST_NAME}\n")
    receiver.box.write("/etc/wmber-probe/environment", f"WMBER_MQTT_CA_FILE={broker.certificate}\n")
    receiver.configure(input=SILENT_INPUT, interval=1, broker=f"mqtts://{HOST_NAME}:{TLS_PORT}")
    receiver.box.run(f"{INIT_SCRIPT} start")
    wait_for("a report", lambda: _boots(broker))
    return broker


def expect_new_daemon(receiver: Receiver, broker: Broker, script: str) -> None:
    """After `script`, another daemon reports from the release that is then current."""
    before = _boots(broker)
    receiver.box.run(script)
    wait_for("a report of the new daemon", lambda: _boots(broker) - before)
    command = receiver.box.run(f"cat /proc/{receiver.daemon_pid()}/cmdline")
    expect(f"/{receiver.release()}/" in command, f"the daemon is not the current one: {command}")


def try_life_cycle(receiver: Receiver) -> None:
    box = receiver.box
    step("reports over TLS")
    broker = start_reporting(receiver)
    config, first = box.path(CONFIG).read_text(), receiver.release()

    step("a reload keeps the process")
    pid = receiver.daemon_pid()
    box.run(f"{INIT_SCRIPT} reload")
    count = len(broker.messages())
    wait_for("more reports", lambda: len(broker.messages()) > count + 3)
    expect(receiver.daemon_pid() == pid, "the daemon did not live through the reload")

    step("a killed daemon comes back")
    expect_new_daemon(receiver, broker, f"kill -9 {pid}")

    step("upgrade")
    expect_new_daemon(receiver, broker, f"{_BUNDLE}/install.sh")
    expect(receiver.release() != first, "the upgrade did not change the release")

    step("roll-back")
    expect_new_daemon(receiver, broker, f"{PREFIX}/install.sh rollback")
    expect(receiver.release() == first, "the roll-back did not bring back the first release")

    step("an upgrade whose daemon does not start")
    box.write(f"{_BUNDLE}/setup/supervisor.py", _failing_supervisor(receiver))
    write_checksums(box.path(_BUNDLE))
    expect_new_daemon(receiver, broker, f"{_BUNDLE}/install.sh 2>&1 | grep 'is in use again'")
    expect(receiver.release() == first, "the failed upgrade changed the release")

    step("uninstall")
    pid = receiver.daemon_pid()
    box.run(f"{PREFIX}/install.sh uninstall")
    expect(not box.attempt(f"cat /proc/{pid}/cmdline").stdout, "the daemon still runs")
    expect(box.path(CONFIG).read_text() == config, "the configuration has changed")
    _expect_removed(receiver)


def try_package(receiver: Receiver, package: Path) -> None:
    """With BusyBox's dpkg, which reads the same format: Debian has no opkg."""
    box = receiver.box
    box.run("mkdir -p /var/lib/dpkg/info; touch /var/lib/dpkg/status")
    box.run(f"dpkg -i {box.take(package)}")
    expect(receiver.daemon_pid(), "the package did not start the daemon")
    box.run("dpkg -r wmber-probe")
    _expect_removed(receiver)


def _boots(broker: Broker) -> set[str]:
    return {message["boot"] for message in broker.messages() if "state" in message}


def _failing_supervisor(receiver: Receiver) -> str:
    """It gives the daemon a wrong command, which no trial before the switch can notice."""
    source = receiver.box.path(f"{_BUNDLE}/setup/supervisor.py").read_text()
    return source.replace('options.program, "run"', 'options.program, "no-such-command"')


def _expect_removed(receiver: Receiver) -> None:
    left = receiver.box.run("find /opt /etc/init.d /etc/sysctl.d -mindepth 1")
    expect(not left, f"left behind: {left}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("bundle", type=Path, help="an .ipk beside it is tried too")
    parser.add_argument("--capture", type=Path, help="default: the Arte capture")
    parser.add_argument("--work", type=Path, default=WORK, metavar="DIR", help="keeps downloads")
    arguments = parser.parse_args()
    capture = arguments.capture or corpus_path() / "captures" / "h264_1080i_arte_loss_15s.ts"
    with open_receiver(arguments.bundle, arguments.work) as receiver:
        step(f"install on {receiver.architecture.name}")
        receiver.unpack(arguments.bundle, _BUNDLE)
        installed = receiver.box.run(f"{_BUNDLE}/install.sh")
        expect("Faces are off" not in installed, installed)
        step("certificates, codecs, and a child of sys.executable")
        receiver.box.run(f"{PREFIX}/current/bin/python3 -c '{_PYTHON_TRIAL}'")
        step("an HTTP input")
        try_http_input(receiver, capture)
        step("the daemon's scores, here and there")
        scores.compare_daemon(receiver, capture)
        step("the scores of analyze, here and there")
        scores.compare_analysis(receiver, capture)
        step("the tests of the C extension")
        scores.run_kernel_tests(receiver, arguments.work)
        try_life_cycle(receiver)
        if (package := arguments.bundle.with_suffix(".ipk")).exists():
            step(f"install and remove {package.name}")
            try_package(receiver, package)
    print("passed")


if __name__ == "__main__":
    main()
