import io
import os
import pty
import subprocess
import sys

import pytest
from rich.console import Console

from probe.cli.main import main
from probe.fleet.label_filter import LabelFilter
from probe.fleet.live import follow_fleet
from probe.fleet.records import Event, Rejection, Status
from probe.fleet.screen import screen
from probe.fleet.ticker import HEADING, Ticker
from probe.telemetry.broker import BrokerSettings
from tests.support.messages import HOSTILE_NAME, HOSTILE_NAME_SHOWN, NOW, fresh, publish, report
from tests.support.mosquitto import Mosquitto, wait_for


def drawn(roster, size=(160, 24), **options):
    console = Console(file=io.StringIO(), width=size[0], color_system=None)
    options.setdefault("problem", None)
    console.print(screen(roster.view(), roster.outcomes, size=size, **options))
    return console.file.getvalue().splitlines()


def test_the_worst_come_first_and_the_unknown_before_the_good(roster, clock):
    roster.take(report(device="silent", mos=5))
    clock.elapsed_s = 31
    for device, mos in (("good", 5), ("fair", 3.5), ("bad", 1.5), ("offline", 5)):
        roster.take(report(device=device, mos=mos))
    for state in ("scrambled", "no_signal"):
        roster.take(report(device=state, state=state))
    roster.take(Status("offline", False))
    roster.take(Rejection.MALFORMED)
    summary, _, *rows = drawn(roster)
    assert summary == "5 online, 1 silent, 1 offline  messages skipped: 1 malformed"
    order = ["no_signal", "bad", "fair", "silent", "offline", "scrambled", "good"]
    assert [row.split()[0] for row in rows] == order
    assert ["5.0" in row for row in rows] == [False] * 6 + [True]


def test_lost_video_comes_first_and_neither_radio_nor_a_still_picture_looks_like_it(roster):
    roster.take(report(device="still", mos=5, frames=0, damaged_frames=0, lost_frames=0))
    roster.take(report(device="radio", state="no_video", codec=None, alarm_video_lost=False))
    roster.take(report(device="returned", mos=5, alarm_video_lost=True))
    roster.take(report(device="bad", mos=1))
    roster.take(report(device="lost", state="no_video", lost_frames=250, alarm_video_lost=True))
    rows = [row.split() for row in drawn(roster)[2:]]
    assert [(row[0], row[3], row[4], "video_lost" in row) for row in rows] == [
        ("lost", "no_video", "-", True),
        ("bad", "ok", "1.0", False),
        ("returned", "ok", "5.0", True),
        ("radio", "no_video", "-", False),
        ("still", "ok", "5.0", False),
    ]


def test_an_idle_receiver_is_counted_and_comes_last(roster):
    roster.take(report(device="asleep", state="no_video", service_id=None, name=None, idle=True))
    roster.take(report(device="good", mos=5, idle=False))
    summary, _, good, asleep = drawn(roster)
    assert summary == "2 online, 0 silent, 0 offline; 1 idle"
    assert good.split()[:2] == ["good", "1031"]
    assert asleep.split()[:3] == ["asleep", "(idle)", "no_video"]


def test_a_row_has_the_trend_the_signal_and_the_alarms(roster):
    signal = {"tuner_cnr_db": 17.25, "tuner_strength_relative": 0.4, "alarm_low_mos": True}
    for seq, mos in enumerate((5.0, None, 3.0, 1.0)):
        roster.take(report(seq, mos=mos, method="estimated", **signal))
    assert (
        drawn(roster)[2]
        == "box     1031 Arte  ok     ~1.0  █ ▅▁   17.2 dB level 40%  low_mos    0s"
    )
    assert " -2.0 " in drawn(roster, unicode=False)[2]


VIDEO = {"width": 720, "height": 576, "fps": 29.97, "kbps": 812.4, "qp": 41.2, "jitter_ms": 2.5}
STARVED = {"mos": 5, "mos_coding": 2.2, "mos_overall": 2.2, "limited_by": "coding"}
SCRAMBLED = {"state": "scrambled", "alarm_scrambled": True}


def test_rank_and_colour_follow_what_the_viewer_sees(roster):
    for device, fields in {
        "black": {"mos": 5, "mos_overall": 1.5, "limited_by": "black", "alarm_black": True},
        "released": {"mos": 1.2},
        "starved": STARVED,
        "pay-hit": SCRAMBLED | {"mos_scrambled": 3.4},
        "pay-unscored": SCRAMBLED,
        "good": {"mos": 5, "mos_overall": 4.4},
        "pay-clean": SCRAMBLED | {"mos_scrambled": 4.7},
    }.items():
        roster.take(report(device=device, **fields))
    table = screen(roster.view(), {}, problem=None, size=(160, 24)).renderables[1]
    cells = (line.split() for line in drawn(roster)[2:])
    assert [(c[0], c[4], row.style) for c, row in zip(cells, table.rows, strict=True)] == [
        ("black", "5.0", "red"),
        ("released", "1.2", "red"),
        ("starved", "5.0", "red"),
        ("pay-hit", "~3.4", "yellow"),
        ("pay-unscored", "-", "red"),
        ("good", "5.0", "green"),
        ("pay-clean", "~4.7", "green"),
    ]


def test_the_video_and_the_labels_are_shown_as_far_as_there_is_room(roster):
    roster.take(report(**STARVED, **VIDEO, black_s=0, still_s=4, label_region="south"))
    expected = {
        "signal": "jitter 2.5 ms",
        "overall": "2.2",
        "limited_by": "coding",
        "source": "coding 2.2, still 4 s",
        "video": "720x576 29.97 fps 812 kbps QP 41",
        "labels": "region=south",
    }
    (line,) = Ticker().news(roster.view(), NOW)
    assert expected.items() <= dict(zip(HEADING.split(), line.split("\t"), strict=True)).items()
    assert all(text in drawn(roster)[2] for text in expected.values())
    for width, last in ((100, "LABELS"), (80, "SEEN")):
        _, heading, row = drawn(roster, size=(width, 24))
        assert (heading.split()[-1], "2.2 coding" in row) == (last, True)


@pytest.mark.parametrize(
    ("terms", "devices"),
    [("", "abcd"), ("r=n", "ab"), ("r=n r=s", "abc"), ("r=n m=x=1", "b"), ("other=n", "")],
)
def test_the_filter_wants_every_name_with_any_of_its_values(roster, terms, devices):
    roster.take(report(device="a", label_r="n"))
    roster.take(report(device="b", label_r="n", label_m="x=1"))
    roster.take(Status("c", True, labels={"r": "s"}))
    roster.take(report(device="d"))
    assert [r.device for r in LabelFilter(terms.split()).chosen(roster.view())] == list(devices)


@pytest.mark.parametrize("term", ["region", "region=", "Region=south"])
def test_a_filter_that_nothing_could_match_is_refused(term, capsys):
    assert main(["watch", "--broker", "mqtt://127.0.0.1:1", "--label", term]) == 2
    assert "use NAME=VALUE" in capsys.readouterr().err


def test_a_small_terminal_keeps_the_scores_and_says_what_it_leaves_out(roster):
    for number in range(100):
        roster.take(report(device=f"{number}{'x' * 60}", name="語" * 100, mos=1 + number / 25))
    lines = drawn(roster, size=(70, 10), problem="cannot be reached")
    assert (len(lines), lines[-1]) == (10, "and 93 more, none worse")
    assert "The broker cannot be reached" in lines[0]
    assert " 1.0 " in lines[2]


def test_an_account_that_may_not_read_gets_the_whole_hint_on_a_narrow_terminal(
    tmp_path, roster, monkeypatch
):
    monkeypatch.setattr("probe.fleet.subscription._FIRST_STATUS_S", 0)
    (rules := tmp_path / "acl").write_text("topic write #\n")
    with Mosquitto(tmp_path, f"acl_file {rules}") as broker:
        publish(broker, fresh("box"), retain=True)
        subscription = follow_fleet(BrokerSettings(broker.url), roster)
        subscription.start()
        try:
            problem = wait_for(lambda: subscription.problem)
        finally:
            subscription.stop()
    text = " ".join(map(str.strip, drawn(roster, size=(80, 24), problem=problem)))
    assert "this account may not read wmber/#" in text
    assert "or no receiver has published there yet" in text


def test_plain_lines_tell_each_change_once(roster, clock):
    ticker = Ticker()
    roster.take(report())
    line = "2027-01-15T08:00:00Z\tbox\t1031 Arte\tok\t3.5" + "\t-" * 8
    assert ticker.news(roster.view(), NOW) == [line]
    assert ticker.news(roster.view(), NOW) == []
    roster.take(Event("box", 0, NOW + 10, 1031, "low_mos", True))
    assert ticker.news(roster.view(), NOW) == [line.replace("\t-\t-\t-", "\t-\t-\tlow_mos", 1)]
    clock.elapsed_s = 31
    assert ticker.news(roster.view(), NOW)[0].split("\t")[1:5] == ["box", "-", "silent", "-"]


@pytest.mark.parametrize("terminal", [True, False])
def test_a_hostile_name_stays_text_and_sigterm_ends_it_cleanly(broker, terminal):
    box = fresh("box", name=HOSTILE_NAME, label_site="[red]x")
    publish(broker, fresh("another", mos=1, label_site="y"), box, retain=True)
    reader, writer = pty.openpty() if terminal else os.pipe()
    command = [
        sys.executable,
        "-m",
        "probe",
        "watch",
        "--broker",
        broker.url,
        "--label=site=[red]x",
    ]
    environment = os.environ | {"TERM": "xterm", "COLUMNS": "160", "LINES": "9", "PYTHONUTF8": "1"}
    with open(reader, "rb", buffering=0) as stream:  # noqa: PTH123
        with subprocess.Popen(command, stdout=writer, env=environment) as watch:
            os.close(writer)
            output = b""
            try:
                while b"3.5" not in output:
                    chunk = stream.read(65536)
                    assert chunk, output
                    output += chunk
            finally:
                watch.terminate()
        output += stream.read(65536)
    assert watch.returncode == 0
    assert HOSTILE_NAME_SHOWN.encode() in output
    assert b"site=[red]x" in output
    assert b"another" not in output
    assert b"\x1b[2J" not in output
    assert (b"\x1b[?1049l" in output) == (b"\x1b" in output) == terminal
