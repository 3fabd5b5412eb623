import errno
import threading
from pathlib import Path

import pytest

from probe.receiver import dvb_api as api
from probe.sources.dvb import DemuxFilter, DvbTap
from probe.sources.records import Break, Selection
from probe.sources.viewer import ViewerSearch
from tests.support.live_sources import numbered_packets, running
from tests.support.mosquitto import wait_for
from tests.support.mux import H264, pat, pmt

VIDEO = 0x100


class StandInDemux:
    """Behaves as the kernel's dmxdev.c does, and allows no request that could disturb a viewer."""

    def __init__(self, filters=32):
        self.present, self.decoder_pid = True, 0xFFFF
        self.pids = []
        self._filters = filters
        self._lock = threading.Lock()

    def open(self, _path):
        if not self.present:
            raise FileNotFoundError(errno.ENOENT, "absent")
        self._ring, self._size, self._overflowed = b"", 8192, False
        return self

    def broadcast(self, data):
        with self._lock:
            packets = [data[at : at + 188] for at in range(0, len(data), 188)]
            data = b"".join(p * self.pids.count(int.from_bytes(p[1:3]) & 0x1FFF) for p in packets)
            self._overflowed |= len(self._ring) + len(data) > self._size
            self._ring += b"" if self._overflowed else data

    def ioctl(self, request, argument):
        self._check_presence()
        if request == api.DMX_SET_BUFFER_SIZE:
            assert not self.pids
            if argument > 500_000:
                raise OSError(errno.ENOMEM, "no memory")
            self._size = argument
        elif request == api.DMX_SET_PES_FILTER:
            pid, *rest = api.PES_FILTER.unpack(argument)
            assert rest == [0, 3, 20, 4]  # frontend, TSDEMUX_TAP, PES_OTHER, start
            self.pids = [pid]
        elif request == api.DMX_ADD_PID:
            if len(self.pids) >= self._filters:
                raise OSError(errno.EBUSY, "no filter")
            self.pids += api.PID.unpack(argument)
        elif request == api.DMX_REMOVE_PID:
            self.pids.remove(*api.PID.unpack(argument))
        else:
            assert request == api.DMX_GET_PES_PIDS
            argument[:] = api.PES_PIDS.pack(0xFFFF, self.decoder_pid, 0xFFFF, 0xFFFF, 0xFFFF)

    def has_error(self):
        return self._overflowed or not self.present

    def read(self, size):
        self._check_presence()
        with self._lock:
            if self._overflowed:
                self._ring, self._overflowed = b"", False
                raise OSError(errno.EOVERFLOW, "overflow")
            if not self._ring:
                raise BlockingIOError
            data, self._ring = self._ring[:size], self._ring[size:]
            return data

    def close(self):
        self.pids = []

    def _check_presence(self):
        if not self.present:
            raise OSError(errno.ENODEV, "gone")


def tapping(demux, follow=False):
    tap = DvbTap(Path("demux0"), 0.005, follow=follow, open_device=demux.open)
    return running(tap, lambda inbox: setattr(inbox, "wanted_pids", frozenset({0, VIDEO})))


def tables(programmes, counter=0):
    """`programmes` maps a service to its video PID. Its PMT is on 0x1000 plus its number."""
    sections = {0: pat({number: 0x1000 + number for number in programmes})}
    sections |= {0x1000 + n: pmt(n, ((H264, pid),), pid) for n, pid in programmes.items()}
    return b"".join(
        (b"\x47" + (0x4000 | pid).to_bytes(2) + bytes([0x10 | n % 16, 0]) + body).ljust(
            188, b"\xff"
        )
        for n in range(4 * counter, 4 * counter + 4)
        for pid, body in sections.items()
    )


def test_the_tap_takes_only_the_wanted_pids_and_each_once():
    demux = StandInDemux()
    with tapping(demux) as gathered:
        wait_for(lambda: demux.pids == [0, VIDEO])
        demux.broadcast(b"\x47\x02\x00\x10" + bytes(184) + numbered_packets(0, 5))
        assert gathered.await_bytes(5 * 188) == numbered_packets(0, 5)
        gathered.inbox.wanted_pids = frozenset({0, 0x200})
        wait_for(lambda: demux.pids == [0, 0x200])
    wait_for(lambda: demux.pids == [])


def test_an_overflow_is_the_probe_s_own_loss():
    demux = StandInDemux()
    with tapping(demux) as gathered:
        wait_for(lambda: VIDEO in demux.pids)
        demux.broadcast(numbered_packets(0, 5))
        gathered.await_bytes(5 * 188)
        demux.broadcast(numbered_packets(5, 2000))
        wait_for(lambda: Break() in gathered.items())
        demux.broadcast(numbered_packets(2005, 5))
        gathered.await_bytes(10 * 188)
        assert gathered.items() == [numbered_packets(0, 5), Break(), numbered_packets(2005, 5)]
    assert gathered.inbox.take_counters().demux_overflows == 1


def test_a_tuner_that_disappears_is_opened_again(caplog):
    demux = StandInDemux()
    with tapping(demux) as gathered:
        wait_for(lambda: VIDEO in demux.pids)
        demux.present = False
        wait_for(lambda: gathered.inbox.take_counters().input_reopens)
        demux.present = True
        wait_for(lambda: VIDEO in demux.pids)
        demux.broadcast(numbered_packets(0, 5))
        gathered.await_bytes(5 * 188)
        assert gathered.items() == [Break(input_failed=True), numbered_packets(0, 5)]
    assert "check that it is plugged in" in caplog.text


def test_a_refused_pid_is_never_removed_or_tried_again(caplog):
    demux = StandInDemux(filters=2)
    tap = DemuxFilter(demux.open(None))
    for pids in ({1, 2}, {3}, {2}):
        tap.select(frozenset(pids))
    assert demux.pids == [0]
    assert caplog.text.count("no filter to spare") == 1


def test_the_tap_follows_the_decoder_to_another_service():
    demux, counters = StandInDemux(), iter(range(100_000))

    def selections():
        demux.broadcast(tables({1: 0x101, 2: 0x102}, next(counters)))
        assert not {0x101, 0x102} & set(demux.pids)
        return [item.service_id for item in gathered.items() if isinstance(item, Selection)]

    demux.decoder_pid = 0x102
    with tapping(demux, follow=True) as gathered:
        wait_for(lambda: selections()[-1:] == [2])
        demux.decoder_pid = 0x101
        wait_for(lambda: selections()[-1:] == [1])


@pytest.fixture
def search():
    search = ViewerSearch()
    search.observe(VIDEO, frozenset(), 0)
    assert search.feed(tables({1: VIDEO}), 1) == Selection(1)
    return search


def test_an_idle_decoder_keeps_the_selection(search):
    for now_s in range(20):
        search.observe(None if now_s < 10 else VIDEO, frozenset({VIDEO}), now_s)
        assert not search.searching


def test_the_same_pid_on_another_multiplex_is_looked_up_again(search):
    search.observe(VIDEO, frozenset({0}), 9)
    assert search.feed(tables({7: VIDEO}), 9) == Selection(7)


def test_a_pid_that_no_table_names_selects_everything_until_one_does(search):
    search.observe(0x300, frozenset({VIDEO}), 2)
    assert search.feed(tables({1: VIDEO}), 3) is None
    assert search.feed(b"", 6) == Selection(None)
    search.observe(0x300, frozenset({VIDEO}), 20)
    assert not search.searching
    search.observe(0x300, frozenset({VIDEO, 0x300}), 24)
    assert search.searching
