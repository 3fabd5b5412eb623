import itertools
import socket
import time

import pytest

from probe.errors import ProbeError
from probe.runtime.wakeup import Wakeup
from probe.sources import udp
from probe.sources.address import parse_address
from probe.sources.datagrams import BatchReader, PlainReader, datagram_reader
from probe.sources.inbox import Inbox
from probe.sources.pause import Pause
from probe.sources.records import Break, Cause
from probe.sources.udp import UdpSource
from tests.support.datagrams import bare, rtp
from tests.support.live_sources import Gathered, numbered_packets, running
from tests.support.mosquitto import free_port, wait_for

GROUP = "239.255.77.1"


def in_rtp(number):
    return rtp(65530 + number, bare(number))


def send(port, datagrams, host="127.0.0.1", origin="127.0.0.1"):
    with socket.socket(type=socket.SOCK_DGRAM) as sender:
        sender.bind((origin, 0))
        sender.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_IF, socket.inet_aton("127.0.0.1"))
        sender.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_TTL, 0)
        for datagram in datagrams:
            sender.sendto(datagram, (host, port))


def pumped_once(source):
    gathered, stopped = Gathered(Inbox(source.counters)), Wakeup()
    stopped.set()
    source.pump(gathered.inbox, stopped)
    source.close()
    return gathered


@pytest.fixture
def port():
    return free_port(socket.SOCK_DGRAM)


@pytest.fixture(params=[BatchReader, PlainReader])
def either_reader(request, monkeypatch):
    def make(channel):
        assert isinstance(datagram_reader(channel), BatchReader)
        return request.param(channel)

    monkeypatch.setattr(udp, "datagram_reader", make)


@pytest.mark.usefixtures("either_reader")
def test_datagrams_of_any_size_come_through_whole(port):
    datagrams = [bare(0), b"", b"\x80\x21" + bytes(1470), numbered_packets(0, 340), b"x"]
    with running(UdpSource(parse_address(f"udp://127.0.0.1:{port}"), 0.01)) as gathered:
        send(port, datagrams)
        assert gathered.await_bytes(sum(map(len, datagrams))) == b"".join(datagrams)


@pytest.mark.usefixtures("either_reader")
@pytest.mark.parametrize("framing", [bare, in_rtp])
def test_an_overrun_is_counted_apart_and_marked_where_it_happened(port, framing):
    source = UdpSource(parse_address(f"rtp://127.0.0.1:{port}"), 0.01, buffer_bytes=20_000)
    source.open()
    datagram_reader(source._channel)
    send(port, map(framing, range(100)))
    # With some room made, datagrams from both sides of the gap come in one read.
    for _ in range(10):
        source._channel.recv(2000)
    send(port, map(framing, range(100, 102)))
    gathered = pumped_once(source)
    before, mark, after = gathered.items()
    kept = len(before) // 1316
    assert (before, mark, after) == (numbered_packets(70, 7 * kept), Break(), bare(100) + bare(101))
    counters = gathered.inbox.take_counters()
    assert (counters.socket_drops, counters.rtp_lost) == (90 - kept, 0)


@pytest.mark.parametrize("scheme", ["rtp", "udp"])
def test_rtp_is_put_in_order_and_its_loss_is_the_network_s(port, scheme):
    with running(UdpSource(parse_address(f"{scheme}://127.0.0.1:{port}"), 0.01)) as gathered:
        send(port, map(in_rtp, [0, 2, 1, 2, 3, 4, 5, 7, 6, 8, 11]))
        gathered.await_bytes(10 * 1316)
        assert gathered.items() == [b"".join(map(bare, [*range(9), 11]))]
    counters = gathered.inbox.take_counters()
    assert (counters.rtp_lost, counters.rtp_reordered, counters.rtp_duplicates) == (2, 2, 1)


@pytest.mark.parametrize(
    "form",
    [
        "udp://{group}:{port}?interface=lo",
        "udp://{group}:{port}?interface=127.0.0.1",
        "udp://0.0.0.0@{group}:{port}?localaddr=127.0.0.1",
        "udp://@{group}%lo:{port}?reuse=1",
    ],
)
def test_multicast_is_shared_with_the_player_and_filtered_by_source(port, form):
    url = form.format(group=GROUP, port=port)
    with (
        running(UdpSource(parse_address(url), 0.01)) as anyone,
        running(UdpSource(parse_address(url + "&source=127.0.0.2"), 0.01)) as chosen,
    ):
        send(port, [bare(0)], GROUP, "127.0.0.1")
        send(port, [bare(1)], GROUP, "127.0.0.2")
        assert anyone.await_bytes(2 * 1316) == bare(0) + bare(1)
        assert chosen.await_bytes(1316) == bare(1)


@pytest.mark.usefixtures("either_reader")
@pytest.mark.parametrize(
    ("family", "host"), [(socket.AF_INET, "127.0.0.1"), (socket.AF_INET6, "::1")]
)
def test_a_second_sender_is_left_out_counted_and_named(port, family, host, caplog):
    source = UdpSource(parse_address(f"udp://[{host}]:{port}"), 0.01)
    with (
        socket.socket(family, socket.SOCK_DGRAM) as main,
        socket.socket(family, socket.SOCK_DGRAM) as backup,
    ):
        try:
            backup.bind((host, 0))
        except OSError:
            pytest.skip(f"this machine lacks the address {host}")
        source.open()
        for number in range(10):
            main.sendto(bare(number), (host, port))
            backup.sendto(bare(500 + number), (host, port))
        backup_port = backup.getsockname()[1]
    gathered = pumped_once(source)
    assert gathered.data() == b"".join(map(bare, range(10)))
    assert gathered.inbox.take_counters().udp_other_source == 10
    assert f"leaving out {host} port {backup_port} (bare)" in caplog.text


def test_what_waits_for_a_lost_datagram_is_handed_on_while_little_more_comes(port):
    with running(UdpSource(parse_address(f"rtp://127.0.0.1:{port}"), 0.01)) as gathered:
        numbers = itertools.count(50)
        send(port, [in_rtp(0)])

        def has_moved_on():
            send(port, [in_rtp(next(numbers))])
            time.sleep(0.1)
            return len(gathered.data()) > 1316

        wait_for(has_moved_on)
    assert next(numbers) - 50 < 64, "it was the window that ended the wait"
    assert gathered.inbox.take_counters().rtp_lost == 49


def test_empty_rtp_packets_are_named_as_the_cause_while_they_come(port):
    with running(UdpSource(parse_address(f"rtp://127.0.0.1:{port}"), 0.01)) as gathered:
        send(port, [in_rtp(number)[:12] for number in range(3)])
        wait_for(lambda: gathered.inbox.cause is Cause.EMPTY_PACKETS)
        wait_for(lambda: gathered.inbox.cause is None)
        assert gathered.items() == []


def test_a_missing_interface_is_waited_for(port, caplog):
    with running(UdpSource(parse_address(f"udp://{GROUP}:{port}?interface=none0"), 1)) as gathered:
        # The second reopening shows that the first has failed too.
        for _ in range(2):
            wait_for(lambda: gathered.inbox.take_counters().input_reopens)
    assert caplog.text.count("name an interface that is up") == 1


def test_a_unicast_port_is_never_taken_from_its_owner(port):
    with socket.socket(type=socket.SOCK_DGRAM) as player:
        player.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        player.bind(("127.0.0.1", port))
        with pytest.raises(ProbeError, match="choose another port"):
            UdpSource(parse_address(f"udp://127.0.0.1:{port}"), 1).open()


@pytest.mark.parametrize(
    ("buffer_bytes", "rate", "shortest_s"),
    [(8e6, 1.3e6, 0.25), (4e5, 1.3e6, 0.05), (4e5, 7e6, 0.01)],
)
def test_the_pause_is_long_but_leaves_room_in_the_buffer(buffer_bytes, rate, shortest_s):
    pause = Pause(buffer_bytes, 0.25)
    for _ in range(2000):
        assert rate * pause.seconds < buffer_bytes / 3
        pause.note(rate * pause.seconds)
    assert pause.seconds >= shortest_s
