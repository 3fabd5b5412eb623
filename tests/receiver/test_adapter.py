"""Counting the handles on an adapter's devices, with the real inotify."""

import tempfile
from contextlib import ExitStack
from pathlib import Path

from hypothesis import given, settings
from hypothesis import strategies as st

from probe.receiver.adapter import Adapter
from tests.support.dvb_kernel import Kernel

NODES = ("frontend0", "demux0", "dvr0")
STEPS = st.tuples(st.sampled_from(["open", "open", "close", "own", "look"]), st.sampled_from(NODES))


@given(st.lists(st.sampled_from(NODES), max_size=3), st.lists(STEPS, max_size=25))
@settings(max_examples=30, deadline=None)
def test_the_holders_are_known_after_any_opens_and_closes(earlier, steps):
    with tempfile.TemporaryDirectory() as root, ExitStack() as own:
        kernel = Kernel(Path(root))
        handles = [kernel.open(name, writing=True) for name in earlier]
        adapter = kernel.adapter()
        for step, name in [("look", ""), *steps, ("look", "")]:
            if step == "open":
                handles.append(kernel.open(name, writing=True))
            elif step == "close" and (mine := [each for each in handles if each.name == name]):
                handles.remove(mine[0])
                mine[0].close()
            elif step == "own":
                own.close()
                own.enter_context(adapter.open(name))
            elif step == "look":
                assert adapter.use().held == {each.name for each in handles}
        for handle in handles:
            handle.close()


def test_the_real_proc_shows_who_had_a_device_open_for_writing(tmp_path):
    for name in NODES:
        (tmp_path / name).touch()
    with (tmp_path / "frontend0").open("r+"), (tmp_path / "demux0").open():
        use = Adapter(tmp_path).use()
    assert use.held == {"frontend0"}


def test_a_reference_count_that_ignores_the_probe_s_own_handle_is_not_believed(tmp_path):
    kernel = Kernel(tmp_path, shows_processes=False)
    kernel.count_references = lambda: None
    adapter = kernel.adapter()
    with adapter.open("demux0"):
        kernel.open("frontend0", writing=True)
        use = adapter.use()
    assert (use.held, use.has_other_handles) == ({"frontend0"}, None)
