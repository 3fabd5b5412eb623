"""The checks: `python3 -m household zapping|viewing|drivers [root]`."""

import subprocess
import sys
import time
from collections.abc import Callable

from .aerial import Aerial
from .parties import PARAMETERS, Daemon, Report, Viewer, faults, result, shell

_TWENTY = range(1, 21)
_ZAPS, _ZAP_EVERY_S = 50, 2.0
_UNBIND = "echo memdvb >/sys/bus/platform/drivers/memdvb/unbind"


def zapping(as_root: bool) -> None:
    _load()
    daemon, viewer = Daemon(as_root=as_root), Viewer()
    for slots in (8, 16, 32):
        (PARAMETERS / "slots").write_text(str(slots))
        viewer.refusals, most_filters = 0, 0
        viewer.tune()
        aerial = Aerial(_TWENTY)
        daemon.awaits(lambda report: report["state"] == "ok")
        for zap in range(_ZAPS):
            viewer.watch(1 + 7 * zap % 20)
            time.sleep(_ZAP_EVERY_S)
            most_filters = max(most_filters, _parameter("feeds") - 4)
        _switch_off(viewer, aerial, daemon)
        reports = daemon.take()
        scored = {report["service_id"] for report in reports if report["state"] == "ok"}
        print(f"{slots} filters: {len(reports)} reports; the probe held up to {most_filters}")
        result(f"never-refused-of-{slots}", viewer.refusals, 0)
        result(f"no-false-error-of-{slots}", faults(reports), [])
        result(f"all-followed-of-{slots}", scored, set(_TWENTY))
    daemon.stop()


def viewing(as_root: bool) -> None:
    _load()
    daemon, viewer = Daemon("turn_s = 6", as_root=as_root), Viewer()
    time.sleep(10)
    idle = {(report["idle"], report["state"]) for report in daemon.take()}
    result("untuned-is-idle", (idle, _parameter("bus_grabs")), ({(True, "no_video")}, 0))

    (PARAMETERS / "slots").write_text("5")
    viewer.tune()
    viewer.watch(2)
    aerial = Aerial([1, 2, 3])
    time.sleep(12)
    (PARAMETERS / "slots").write_text("32")
    result(
        "refused-then-free", (daemon.scores(2), faults(daemon.take())), (True, ["state=no_video"])
    )

    for name, gap_s, services, stream_id in (
        ("retune-at-once", 0, [101, 102, 103], 2),
        ("retune-after-a-gap", 3, [1, 2, 3], 3),
    ):
        aerial.pull()
        time.sleep(gap_s)
        aerial = Aerial(services, stream_id)
        result(name, (daemon.scores(services[1]), faults(daemon.take())), (True, []))

    viewer.stop()
    takes_turns = daemon.scores(3) and daemon.scores(1)
    result("turns-once-the-viewer-stops", (takes_turns, faults(daemon.take())), (True, []))

    viewer.watch(2)
    daemon.scores(2)
    aerial.pull()
    result("pulled-aerial", daemon.awaits(lambda r: r["alarm_no_signal"] and not r["idle"]), True)
    aerial = Aerial([150, 151], 4)
    result("returns-on-another-multiplex", daemon.scores(150), True)
    daemon.awaits(lambda report: not report["alarm_no_signal"])

    daemon.take()
    is_idle = _switch_off(viewer, aerial, daemon)
    result("driver-unloads", shell("rmmod memdvb"), 0)
    time.sleep(8)
    result("standby-is-no-fault", (is_idle, faults(daemon.take())), (True, []))
    _load()
    viewer.watch(1)  # without the frontend, which some drivers do not show
    aerial = Aerial([1, 2])
    result("wakes-after-a-reload", (daemon.scores(1), faults(daemon.take())), (True, []))
    aerial.pull()
    result("decoder-alone-is-a-viewer", daemon.awaits(lambda r: r["alarm_no_signal"]), True)
    viewer.stop()
    result("idle-clears-alarms", daemon.awaits(lambda r: r["idle"] and not faults([r])), True)
    daemon.stop()

    viewer.tune()
    viewer.watch(2)
    aerial = Aerial([1, 2])
    daemon = Daemon('output = "dvr"', as_root=as_root)
    is_followed = daemon.scores(2)
    viewer.watch(1)
    result("dvr-output", (is_followed, daemon.scores(1), faults(daemon.take())), (True, True, []))
    aerial.pull()
    result("viewer-from-before-the-start", daemon.awaits(lambda r: r["alarm_no_signal"]), True)
    daemon.stop()


def drivers(as_root: bool) -> None:
    _load()
    daemon, viewer = Daemon(as_root=as_root), Viewer()

    def watch_with(parameters: str, frontend: str = "frontend0") -> tuple[Aerial, list[Report]]:
        daemon.awaits(lambda report: report["idle"])
        shell("rmmod memdvb")
        _load(parameters)
        viewer.tune(frontend)
        viewer.watch(1)
        aerial = Aerial([1, 2])
        daemon.awaits(lambda report: "tuner_uncorrected_blocks" in report)
        daemon.take()
        time.sleep(16)
        return aerial, daemon.take()

    def blocks_per_s(reports: list[Report]) -> int:
        counts = [r["tuner_uncorrected_blocks"] for r in reports if "tuner_uncorrected_blocks" in r]
        return round(float(sum(counts)) / max(2 * len(counts), 1))

    aerial, reports = watch_with("stats=4")
    names = ("strength_dbm", "cnr_raw", "ber_raw")
    readings = {tuple(r[f"tuner_{name}"] for name in names) for r in reports if "tuner_lock" in r}
    result("mixed-statistics", (readings, blocks_per_s(reports)), ({(-48.5, 272, 20)}, 3))
    _switch_off(viewer, aerial, daemon)

    aerial, reports = watch_with("stats=3")
    result("count-cleared-by-reading", blocks_per_s(reports), 3)
    _switch_off(viewer, aerial, daemon)

    aerial, reports = watch_with("frontends=2", "frontend1")
    read = sum(report.get("tuner_cnr_db") == 27.25 for report in reports)
    result("second-frontend", (read >= len(reports) - 1 > 0, _parameter("bus_grabs")), (True, 1))
    _switch_off(viewer, aerial, daemon)

    shell("rmmod memdvb")
    _load()
    viewer.watch(1)
    aerial = Aerial([1, 2])
    daemon.scores(1)
    daemon.take()
    unplugging = subprocess.Popen(_UNBIND, shell=True)
    time.sleep(2)
    aerial.pull()
    viewer.stop()
    is_lost = daemon.awaits(lambda report: report["alarm_no_signal"])
    overflows = sum(report["demux_overflows"] for report in daemon.take())
    result("unplugged", (unplugging.poll(), is_lost, overflows), (0, True, 0))
    shell(_UNBIND.replace("unbind", "bind") + " && udevadm settle")
    viewer.watch(2)
    aerial = Aerial([1, 2])
    result("plugged-in-again", daemon.scores(2), True)
    daemon.stop()


def _load(parameters: str = "") -> None:
    shell(f"modprobe memdvb {parameters} && udevadm settle")


def _parameter(name: str) -> int:
    return int((PARAMETERS / name).read_text())


def _switch_off(viewer: Viewer, aerial: Aerial, daemon: Daemon) -> bool:
    aerial.pull()
    viewer.stand_by()
    return daemon.awaits(lambda report: report["idle"])


if __name__ == "__main__":
    checks: list[Callable[[bool], None]] = [zapping, viewing, drivers]
    {check.__name__: check for check in checks}[sys.argv[1]](sys.argv[2:] == ["root"])
