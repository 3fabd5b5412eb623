from probe.receiver.records import InputCounters
from probe.sources.inbox import Inbox
from probe.sources.records import Break, Chunk


def test_a_full_queue_counts_what_it_drops_and_marks_the_place():
    inbox = Inbox(["socket_drops"], lambda: 0, capacity_bytes=4)
    for data in (b"ab", b"cd", b"ef", b"gh"):
        inbox.put(data)
    assert inbox.take() == Chunk(b"abcd", 0, 0)
    inbox.put(b"ij")
    assert [inbox.take() for _ in range(3)] == [Break(), Chunk(b"ij", 0, 0), None]
    assert inbox.take_counters() == InputCounters(10, queue_dropped_bytes=4, socket_drops=0)
    assert inbox.take_counters() == InputCounters(socket_drops=0)


def test_a_batch_never_hides_a_silence():
    inbox = Inbox(monotonic=iter([0, 1, 1.25, 9]).__next__)
    for data in (b"a", b"b", b"c"):
        inbox.put(data)
    assert [inbox.take(), inbox.take()] == [Chunk(b"ab", 1, 1.25), Chunk(b"c", 9, 9)]


def test_a_batch_is_cut_to_size_and_nothing_goes_missing():
    inbox = Inbox(monotonic=lambda: 0, capacity_bytes=9)
    for data in (b"abcdef", b"g", b"hi"):
        inbox.put(data)
    assert [inbox.take(4).data for _ in range(3)] == [b"abcd", b"efg", b"hi"]
    assert inbox.has_room(9)
