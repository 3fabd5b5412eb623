"""An HTTP input beside OpenWebif, made from a configuration as the daemon makes it."""

import pytest

from probe.config.load import load_config
from probe.daemon.parts import make_source
from probe.receiver import openwebif
from probe.sources.records import Break, Idle, Selection
from tests.support.enigma2 import enigma2, reference, status
from tests.support.live_sources import running
from tests.support.mosquitto import wait_for


@pytest.fixture
def box(monkeypatch):
    monkeypatch.setattr(openwebif, "_ASK_EVERY_S", 0)
    with enigma2() as box:
        yield box


def streaming(box, path):
    environment = {"WMBER_INPUT": box.url + path, "WMBER_OPENWEBIF_URL": box.url}
    return running(make_source(load_config(None, environment, {})))


def marks(gathered):
    return [item for item in gathered.items() if isinstance(item, Selection | Idle | Break)]


def test_a_url_without_a_path_follows_the_viewer_into_standby_and_out(box):
    with streaming(box, "/") as gathered:
        for service in (1, 0x283D, None, 5):
            box.status = status(service, standby=str(service is None))
            paths = [f"/{reference(service)}"] if service else []
            wait_for(lambda paths=paths: box.streams == paths)
        assert marks(gathered) == [Selection(1), Selection(0x283D), Idle(), Selection(5)]
        assert gathered.data()


def test_a_url_with_a_path_is_kept_but_given_up_in_standby(box):
    box.status = status(standby="true")
    with streaming(box, "/fixed") as gathered:
        wait_for(lambda: marks(gathered) == [Idle()])
        assert {path for path, _ in box.requests} == {"/api/statusinfo"}
        box.status = status(1)
        wait_for(lambda: box.streams == ["/fixed"])
        box.status, asked = status(2), len(box.requests)
        wait_for(lambda: len(box.requests) > asked + 2)
        assert marks(gathered) == [Idle(), Selection(None)]


def test_without_an_answer_a_fixed_url_is_streamed_and_any_other_is_a_fault(box, caplog):
    box.code = 404
    with streaming(box, "/fixed"):
        wait_for(lambda: box.streams == ["/fixed"])
    with streaming(box, "") as gathered:
        wait_for(lambda: Break(input_failed=True) in gathered.items())
    assert "answers 404; check openwebif.url" in caplog.text
