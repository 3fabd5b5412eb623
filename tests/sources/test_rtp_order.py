from collections import Counter

import pytest
from hypothesis import given
from hypothesis import strategies as st

from probe.sources.rtp_order import RtpReorderer
from tests.support.datagrams import rtp

NAMES = ("rtp_lost", "rtp_reordered", "rtp_duplicates", "rtp_malformed")


def datagram(number, ticks=0):
    return rtp(number, str(number).encode(), ticks=ticks)


def receive(datagrams, times_s=None):
    tally = Counter()
    reorderer, payloads = RtpReorderer(tally), []
    for index, each in enumerate(datagrams):
        now_s = times_s[index] if times_s else 0
        payloads += reorderer.push(each, now_s) + reorderer.expire(now_s)
    return list(map(int, payloads + reorderer.flush())), tuple(tally[name] for name in NAMES)


@pytest.mark.parametrize(
    ("sent", "received", "counts"),
    [
        ([1, 2, 3], [1, 2, 3], (0, 0, 0, 0)),
        ([1, 3, 2, 4], [1, 2, 3, 4], (0, 1, 0, 0)),
        ([1, 2, 2, 4, 4, 3], [1, 2, 3, 4], (0, 1, 2, 0)),
        ([1, 4, 5], [1, 4, 5], (2, 0, 0, 0)),
        ([2, 1, 3], [2, 3], (0, 1, 0, 0)),
        ([65534, 65536, 65535, 65537], [65534, 65535, 65536, 65537], (0, 1, 0, 0)),
        ([1, 2, 30000, 3], [1, 2, 3], (0, 0, 0, 1)),
        ([9000, 9001, 5, 6, 7], [9000, 9001, 5, 6, 7], (0, 0, 0, 0)),
        ([1, 2, 3, 4, 65537, 65538], [1, 2, 3, 4, 65537, 65538], (0, 0, 0, 0)),
    ],
)
def test_payloads_come_out_in_order(sent, received, counts):
    assert receive(map(datagram, sent)) == (received, counts)


def test_a_malformed_datagram_is_counted():
    assert receive([rtp(1, b"1", flags=0x8F)]) == ([], (0, 0, 0, 1))


def test_the_wait_ends_with_the_window_and_a_latecomer_is_dropped():
    tally = Counter()
    reorderer = RtpReorderer(tally, window=3)
    released = [len(reorderer.push(datagram(n), 0)) for n in (0, 2, 3, 4, 5, 1, 6)]
    assert released == [1, 0, 0, 0, 4, 0, 1]
    assert +tally == {"rtp_lost": 1, "rtp_reordered": 1}


@pytest.mark.parametrize(("arrival_s", "due_s"), [(10.02, 10.8), (11.5, 11.6)])
def test_the_wait_has_a_time_limit_and_adds_little_to_a_silence(arrival_s, due_s):
    reorderer = RtpReorderer(Counter())
    reorderer.push(datagram(1), 10)
    assert reorderer.push(datagram(3), arrival_s) == []
    assert reorderer.due_s == pytest.approx(due_s)
    assert (reorderer.expire(due_s - 0.01), reorderer.expire(due_s + 0.01)) == ([], [b"3"])


def test_a_stray_from_ahead_does_not_make_a_gap_of_what_is_still_to_come():
    sent = [0, 2000, *range(1, 200)]
    numbers, (lost, *_) = receive(map(datagram, sent), [at / 50 for at in range(len(sent))])
    assert (numbers[:200], lost) == (list(range(200)), 1800)  # The flush at the end gives up.


@pytest.mark.parametrize("pause_s", [0, 5])
def test_a_constant_sequence_number_is_no_reason_to_drop_anything(pause_s):
    sent = [1, 2, 2, 3, 4, 5]
    times_s = [0, 0, 0, *[pause_s] * 3]
    assert receive([rtp(0, b"%d" % n) for n in sent], times_s) == (sent, (0, 0, 0, 0))


@pytest.mark.parametrize("has_timestamps", [True, False])
@pytest.mark.parametrize("missing", [1400, 3001, 40_000, 65_400, 65_536 + 700, 500_000])
def test_a_long_gap_is_counted_with_its_wraps(missing, has_timestamps):
    sent = [*range(60_000, 60_300), *range(60_300 + missing, 60_310 + missing)]
    datagrams = [datagram(n, ticks=120 * n * has_timestamps) for n in sent]
    assert receive(datagrams, [n / 750 for n in sent]) == (sent, (missing, 0, 0, 0))


@pytest.mark.parametrize(
    ("resume", "ticks"), [(300, 2_736_000), (25_000, 3_000_000_000), (250, 1_000_000_000)]
)
def test_a_sender_that_pauses_or_restarts_has_lost_nothing(resume, ticks):
    sent = [*range(300), *range(resume, resume + 5)]
    datagrams = [datagram(n, 120 * n if at < 300 else ticks) for at, n in enumerate(sent)]
    times_s = [at / 750 + 30 * (at >= 300) for at in range(305)]
    assert receive(datagrams, times_s) == (sent, (0, 0, 0, 0))


COPIES = st.lists(st.integers(0, 20), max_size=2)
"""By how many places each copy of a datagram is late. One that is lost has no copy."""


@given(
    first=st.integers(65500, 65535),
    pattern=st.lists(COPIES, min_size=1, max_size=25),
    repeats=st.integers(1, 40),
)
def test_jitter_within_the_window_costs_nothing_but_the_true_loss(first, pattern, repeats):
    delays = dict(enumerate(pattern * repeats, first + 1))
    last = max(delays) + 1
    kept = [number for number in delays if delays[number]]
    arrivals = sorted((number + delay, number) for number in kept for delay in delays[number])
    sent = [first, *(number for _, number in arrivals), last]
    numbers, (lost, _, duplicates, malformed) = receive(map(datagram, sent))
    assert numbers == [first, *kept, last]
    assert (lost, duplicates, malformed) == (len(delays) - len(kept), len(arrivals) - len(kept), 0)
