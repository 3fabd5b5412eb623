"""Each verdict of `check`, with a scripted input on simulated time and stand-in devices."""

import errno
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import ANY, MagicMock, Mock, call

import pytest

from probe.config.records import Config, SerialPort, WebInterface
from probe.daemon import checks
from probe.daemon.checks import Finding, run_checks
from probe.daemon.verdicts import FAIL, OK, WARN
from probe.errors import ProbeError, UsageError
from probe.receiver.records import TunerReading
from probe.settings import Settings
from probe.sources.address import FileAddress, parse_address
from probe.sources.records import Break, Cause, Chunk, End, Idle, Search
from tests.support.enigma2 import enigma2, status
from tests.support.mux import AUDIO, MP2, Mux
from tests.support.rig import NULL_PACKET, ManualClock

CONFIG = Config(FileAddress(Path("a.ts")), "box", analysis=Settings(faces=False, decode="never"))
FOUND = OK, "file, with a video service"
NO_VIDEO = WARN, "the input has data but no video service yet; tune to a television channel"
NOTHING = WARN, "nothing came in 4 s; check that the box is tuned or the sender runs"


def chunk(packets):
    return Chunk(b"".join([*packets, *[NULL_PACKET] * 8]), 0, 0)


TELEVISION = chunk(Mux().tables())
RADIO = chunk(Mux().tables(streams=((MP2, AUDIO),)))


@pytest.fixture(autouse=True)
def box(monkeypatch):
    """The input gives `box.items` and then nothing. Only a wait moves the clock."""
    box = MagicMock(items=[End()], clock=ManualClock())
    names = "make_source", "make_tuner", "Inbox", "Intake", "Wakeup", "serial_line"
    for name in (*names, "open_detector", "unprivileged_limit_bytes"):
        monkeypatch.setattr(checks, name, getattr(box, name))
    monkeypatch.setattr(checks, "time", SimpleNamespace(monotonic=box.clock.monotonic))

    def take():
        assert box.Inbox.return_value.take.call_count < 100, "the check spins"
        return box.items.pop(0) if box.items else None

    def wait(timeout_s):
        box.clock.now_s += timeout_s

    box.Inbox.return_value.take.side_effect = take
    box.Wakeup.return_value.wait.side_effect = wait
    box.make_tuner.return_value = None
    return box


def outcome(subject, **changes):
    findings = run_checks(replace(CONFIG, **changes))
    return next(((f.verdict, f.detail) for f in findings if f.subject == subject), None)


def analysis(**changes):
    return replace(CONFIG.analysis, **changes)


def test_only_what_the_configuration_uses_is_checked():
    assert list(run_checks(CONFIG)) == [
        Finding("configuration", OK, "device box"),
        Finding("input", *NOTHING),
        Finding("broker", WARN, "none is set, so reports go to standard output"),
    ]


def test_a_wrong_analysis_setting_is_raised_before_any_finding():
    with pytest.raises(UsageError, match="unknown pooling"):
        next(run_checks(replace(CONFIG, analysis=analysis(pooling="best"))))


@pytest.mark.parametrize(
    ("items", "service_id", "expected"),
    [
        ([TELEVISION], None, FOUND),
        ([None, Break(), TELEVISION], 1, FOUND),
        ([TELEVISION], 9, (FAIL, "there is no service 9; choose from 1")),
        ([RADIO], None, NO_VIDEO),
        ([RADIO], 1, NO_VIDEO),
        ([chunk([])], 9, (WARN, Cause.EMPTY_PACKETS.explanation)),
        ([Chunk(bytes(2000), 0, 0)], None, (FAIL, Cause.NOT_A_TRANSPORT_STREAM.explanation)),
        ([Break()], None, NOTHING),
        ([Search(has_signal=False)], None, NOTHING),
        ([Search(has_signal=True)], None, NO_VIDEO),
        ([Idle()], None, (WARN, "the receiver is idle; check again while it shows television")),
        ([], 9, NOTHING),
    ],
)
def test_the_input_passes_with_the_wanted_video_service(box, items, service_id, expected):
    box.items = list(items)
    assert outcome("input", analysis=analysis(service_id=service_id)) == expected


def test_a_service_that_shows_only_at_the_end_of_a_short_file_is_found(box):
    box.items = [Chunk(b"".join(Mux().videos(2)), 0, 0), End()]
    assert outcome("input") == FOUND


@pytest.mark.parametrize(("items", "listened_s"), [([], 4), ([RADIO, End()], 0), ([TELEVISION], 0)])
def test_listening_ends_with_a_service_the_input_or_four_seconds(box, items, listened_s):
    box.items, start_s = list(items), box.clock.now_s
    outcome("input")
    assert listened_s <= box.clock.now_s - start_s < listened_s + 0.11
    assert box.Wakeup.return_value.wait.called is bool(listened_s)


@pytest.mark.parametrize("item", [TELEVISION, End(), End(ProbeError("gone"))])
def test_the_input_is_opened_once_and_released_whatever_the_verdict(box, item):
    box.items = [item]
    outcome("input")
    parts = (part.return_value for part in (box.make_source, box.Inbox, box.Wakeup))
    assert box.Intake.mock_calls == [call(*parts, reopen=False), call().start(), call().stop()]


@pytest.mark.parametrize(
    ("cause", "expected"),
    [
        (None, (FAIL, "no input")),
        (OSError(errno.EACCES, ""), (FAIL, "no input")),
        (
            OSError(errno.EADDRINUSE, ""),
            (WARN, "no input, unless it is the running daemon that holds it"),
        ),
    ],
)
def test_an_input_that_does_not_open_fails_unless_its_port_is_in_use(box, cause, expected):
    error = ProbeError("no input")
    error.__cause__ = cause
    box.items = [End(error)]
    assert outcome("input") == expected


@pytest.mark.parametrize(
    ("limit", "expected"),
    [(None, None), (4_194_304, (OK, "up to 4194304 bytes")), (4_194_303, (WARN, ANY))],
)
def test_the_socket_buffer_should_be_allowed_four_mebibytes(box, limit, expected):
    box.unprivileged_limit_bytes.return_value = limit
    assert outcome("socket buffer", input=parse_address("udp://127.0.0.1:5000")) == expected


def test_a_small_socket_buffer_gets_the_setting_that_mends_it(box):
    box.unprivileged_limit_bytes.return_value = 212_992
    _, detail = outcome("socket buffer", input=parse_address("rtp://127.0.0.1:5000"))
    assert detail.startswith("only 212992 bytes")
    assert detail.endswith("set net.core.rmem_max = 4194304")


@pytest.mark.parametrize(
    ("reading", "expected"),
    [
        (TunerReading(True, uncorrected_blocks=0), (OK, "lock=True uncorrected_blocks=0")),
        (TunerReading(cnr_db=21.5), (OK, "cnr_db=21.5")),
        (TunerReading(False), (WARN, "no lock; check the aerial and that the box is tuned")),
        (ProbeError("no answer"), (FAIL, "no answer")),
    ],
)
def test_a_tuner_passes_with_what_it_tells_unless_it_has_no_lock(box, reading, expected):
    box.make_tuner.return_value = Mock(read=Mock(side_effect=[reading]))
    assert outcome("tuner") == expected


def test_the_console_s_port_is_opened_at_its_speed_and_closed(box):
    assert outcome("console", console=SerialPort(Path("tty"), 9600)) == (OK, "tty")
    box.serial_line.assert_called_once_with(Path("tty"), 9600, 0)
    box.serial_line.return_value.__exit__.assert_called_once()


def test_a_failure_does_not_stop_the_later_checks(box):
    box.serial_line.side_effect = ProbeError("no port")
    *_, console, broker = run_checks(replace(CONFIG, console=SerialPort(Path("tty"))))
    assert (console, broker.subject) == (Finding("console", FAIL, "no port"), "broker")


def face_outcome(model):
    return outcome("face model", analysis=analysis(faces=True, face_model=model))


@pytest.fixture
def model(tmp_path):
    path = tmp_path / "faces.tflite"
    path.touch()
    return path


def test_a_face_model_that_is_named_but_absent_fails(tmp_path):
    path = tmp_path / "absent"
    assert face_outcome(path) == (FAIL, f"there is no file {path}; correct analysis.face_model")


def test_no_installed_face_model_is_a_warning(monkeypatch):
    monkeypatch.setattr(checks, "find_model", lambda _: None)
    verdict, detail = face_outcome(None)
    assert (verdict, detail.endswith("run 'wmber-probe fetch-model'")) == (WARN, True)


def test_a_face_model_without_a_runtime_is_a_warning(box, model):
    box.open_detector.return_value = None
    expected = WARN, "no TFLite runtime is installed; install the 'faces' extra"
    assert face_outcome(model) == expected


def test_a_face_model_that_runs_passes(box, model):
    box.open_detector.return_value.working = True
    assert face_outcome(model) == (OK, str(model))
    box.open_detector.assert_called_once_with(model)


def test_a_face_model_that_breaks_on_its_first_picture_fails(box, model):
    detector = box.open_detector.return_value
    detector.working = True
    detector.detect.side_effect = lambda _: setattr(detector, "working", False)
    expected = FAIL, f"{model} does not run; replace it with 'wmber-probe fetch-model'"
    assert face_outcome(model) == expected


def test_a_tuner_that_nothing_uses_is_left_asleep(box):
    box.make_tuner.return_value = Mock(read=lambda: None)
    assert outcome("tuner")[0] == WARN


@pytest.mark.parametrize(("answer", "verdict"), [(status(1), OK), (status(), WARN), (b"?", FAIL)])
def test_openwebif_is_asked_once(answer, verdict):
    with enigma2() as server:
        server.status = answer
        assert outcome("OpenWebif", openwebif=WebInterface(server.url))[0] == verdict
