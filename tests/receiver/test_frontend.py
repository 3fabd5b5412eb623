import pytest

from probe.errors import ProbeError
from probe.receiver.adapter import Adapter
from probe.receiver.frontend import Frontend
from probe.receiver.records import TunerReading
from tests.support.dvb_kernel import (
    COUNTER,
    DECIBEL,
    READ_BER,
    READ_BLOCKS,
    READ_SNR,
    READ_STRENGTH,
    RELATIVE,
    Kernel,
)


@pytest.fixture
def kernel(tmp_path):
    kernel = Kernel(tmp_path)
    kernel.open("frontend0", writing=True)
    return kernel


@pytest.fixture
def frontend(kernel):
    return Frontend(kernel.adapter())


def test_each_statistic_keeps_its_scale(kernel, frontend):
    kernel.tuner.statistics = {62: (DECIBEL, -52500), 63: (RELATIVE, 13107)}
    assert frontend.read() == TunerReading(True, strength_dbm=-52.5, cnr_relative=0.2)
    kernel.tuner.statistics, kernel.tuner.status = {62: (RELATIVE, 65535), 63: (DECIBEL, 21300)}, 3
    assert frontend.read() == TunerReading(False, strength_relative=1, cnr_db=21.3)


def test_running_totals_become_rates_and_a_restart_is_no_error(kernel, frontend):
    def read(*totals):
        kernel.tuner.statistics = {64 + n: (COUNTER, total) for n, total in enumerate(totals)}
        return frontend.read()

    assert read(100, 1000, 10, 1000, 7) == TunerReading(True)
    assert read(150, 2000, 11, 3000, 9) == TunerReading(
        True, pre_ber=0.05, post_ber=0.0005, uncorrected_blocks=2
    )
    assert read(0, 10, 0, 10, 0) == TunerReading(True)


def test_an_old_driver_gives_raw_values(kernel, frontend):
    kernel.tuner.old = {READ_SNR: 180, READ_BER: 4}
    assert frontend.read() == TunerReading(True, cnr_raw=180, ber_raw=4)


def test_what_the_new_interface_lacks_comes_from_the_old_calls(kernel, frontend):
    kernel.tuner.statistics = {62: (DECIBEL, -48500)}
    kernel.tuner.old = {READ_STRENGTH: 51000, READ_SNR: 272, READ_BER: 20, READ_BLOCKS: 5}
    frontend.read()
    assert frontend.read() == TunerReading(
        True, strength_dbm=-48.5, cnr_raw=272, ber_raw=20, uncorrected_blocks=0
    )


@pytest.mark.parametrize("interface", ["old", "v5"])
@pytest.mark.parametrize(
    ("clears", "counts"), [(True, [None, 30, 30, 0, 45]), (False, [None, 0, 0, None, 45])]
)
def test_a_count_that_reading_clears_is_told_from_a_total(
    kernel, frontend, interface, clears, counts
):
    def read(value):
        if interface == "old":
            kernel.tuner.old[READ_BLOCKS] = value
        else:
            kernel.tuner.statistics[68] = COUNTER, value
        return frontend.read().uncorrected_blocks

    kernel.tuner.clears_on_reading = clears
    assert [read(value) for value in (30, 30, 30, 0, 45)] == counts


@pytest.mark.parametrize("is_root", [True, False])
def test_a_tuner_that_nobody_holds_is_not_woken(tmp_path, is_root):
    kernel = Kernel(tmp_path, shows_processes=is_root)
    adapter = kernel.adapter()
    adapter.note_tuner_is_awake(False)
    frontend = Frontend(adapter)
    assert (frontend.read(), kernel.bus_grabs) == (None, 0)
    viewer = kernel.open("frontend0", writing=True)
    assert frontend.read().lock
    viewer.close()
    adapter.note_tuner_is_awake(True)  # as when a recording is played through the demux
    assert (frontend.read(), kernel.bus_grabs, kernel.handles) == (None, 1, [])


@pytest.mark.parametrize(("is_root", "blocked_s"), [(True, 0), (False, 5)])
def test_of_two_frontends_on_one_tuner_the_viewer_s_is_read(tmp_path, is_root, blocked_s):
    """Only a viewer from before the start, whom /proc does not show, has to be found by trying."""
    kernel = Kernel(tmp_path, frontends=2, shows_processes=is_root)
    viewer = kernel.open("frontend1", writing=True)
    frontend = Frontend(kernel.adapter())
    assert all(frontend.read().lock for _ in range(3))
    viewer.close()
    kernel.open("frontend0", writing=True)
    assert frontend.read().lock
    assert kernel.blocked_s == blocked_s


def test_a_configured_frontend_whose_tuner_is_shared_names_the_remedy(tmp_path):
    kernel = Kernel(tmp_path, frontends=2, shows_processes=False)
    kernel.open("frontend1", writing=True)
    with pytest.raises(ProbeError, match=r"in use through another frontend; set tuner\.frontend"):
        Frontend(kernel.adapter(), "frontend0").read()


@pytest.mark.parametrize("name", ["frontend0", "frontend1", "notes"])
def test_a_file_that_is_no_frontend_is_named(tmp_path, name):
    (tmp_path / "frontend0").touch()
    (tmp_path / "notes").touch()
    with pytest.raises(ProbeError, match=f"cannot use {tmp_path / name}"):
        Frontend(Adapter(tmp_path, root=tmp_path), name).read()
