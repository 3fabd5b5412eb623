"""Quick versions of the tools in tools/incidents."""

import pytest

from tools.fleet.servers import find_program
from tools.incidents import daemons, load
from tools.incidents.accuracy import simulate

needs_mosquitto = pytest.mark.skipif(
    not find_program("mosquitto"), reason="needs the mosquitto package"
)


@needs_mosquitto
def test_eight_real_daemons_give_exactly_three_incidents(tmp_path):
    lines = daemons.run(tmp_path, 2, quiet=False, options=["--decode", "never"])
    assert daemons.outcome(lines) == daemons.EXPECTED


def test_planted_faults_get_their_scope_and_label():
    run = simulate(1000, 12, quiet=True, seed=7)
    large = [fault for fault in run.planted if run.reach[fault] >= 10]
    assert len(large) >= 4
    assert [len(run.found(fault)) for fault in large] == [1] * len(large)


def test_background_faults_open_no_source_or_group():
    run = simulate(1000, 0, hours=0.5, quiet=True, seed=8)
    assert run.device_incidents > 300
    assert not run.wide


@needs_mosquitto
def test_the_load_tool_sees_every_report_taken(tmp_path):
    figures = load.measure(tmp_path, 100, 0.2, 3)
    assert figures["complete"]
    assert figures["peak_memory_mb"] > 0
