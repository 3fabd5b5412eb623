import json
from itertools import groupby

import pytest

from probe.cli.main import main
from probe.lab.streams.impair import PROFILES, Impairer, Impairment
from tests.support.mux import AUDIO, VIDEO, Mux, demux, picture

COUNT = 28_000


@pytest.fixture(scope="module")
def numbered():
    mux = Mux()
    return b"".join(mux.packet(VIDEO, n.to_bytes(184))[0] for n in range(COUNT))


def programme():
    mux = Mux()
    parts = (mux.video(n) + mux.packet(AUDIO, b"sound") for n in range(50))
    return b"".join(mux.tables() + [packet for part in parts for packet in part])


def impair(data, impairment, seed=0, size=1 << 20):
    impairer = Impairer(impairment, seed)
    chunks = (data[at : at + size] for at in range(0, len(data), size))
    return b"".join(impairer.apply(chunks)), impairer.damage


def split(data):
    return [data[at : at + 188] for at in range(0, len(data), 188)]


def holes(data):
    """The first number and the length of each run of missing packets."""
    kept = {int.from_bytes(packet[4:]) for packet in split(data)}
    runs = [list(run) for there, run in groupby(range(COUNT), kept.__contains__) if not there]
    return [(run[0], len(run)) for run in runs]


@pytest.mark.parametrize(("burst", "group"), [(1, 1), (5, 1), (1, 7), (2, 7)])
def test_loss_comes_at_its_rate_in_whole_bursts_and_datagrams(numbered, burst, group):
    data, damage = impair(numbered, Impairment(0.2, burst, group))
    runs = holes(data)
    assert sum(length for _, length in runs) == damage.dropped_packets
    assert damage.dropped_packets / COUNT == pytest.approx(0.2, rel=0.12)
    assert min(length for _, length in runs[:-1]) == burst * group
    assert all(at % group == 0 and length % (burst * group) == 0 for at, length in runs[:-1])


def test_the_rates_zero_and_one_keep_all_and_nothing():
    assert impair(programme(), Impairment())[0] == programme()
    assert impair(programme(), Impairment(1.0))[0] == b""


def test_the_seed_alone_decides_the_damage():
    plan = Impairment(0.1, 3, corrupt_rate=0.1, picture_rate=0.1, renumber=True)
    assert impair(programme(), plan, 1) == impair(programme(), plan, 1, size=333)
    assert impair(programme(), plan, 1)[0] != impair(programme(), plan, 2)[0]


@pytest.mark.parametrize("flag", [False, True])
def test_bit_errors_fall_in_the_payload(numbered, flag):
    data, damage = impair(numbered, Impairment(corrupt_rate=0.02, bits=3, flag=flag))
    pairs = zip(split(numbered), split(data), strict=True)
    flips = [int.from_bytes(a) ^ int.from_bytes(b) for a, b in pairs if a != b]
    assert len(flips) == damage.corrupted_packets == pytest.approx(0.02 * COUNT, rel=0.15)
    assert {(f >> 184 * 8, f.bit_count() - flag) for f in flips} == {(flag << 23, 3)}


def test_other_pids_are_spared():
    data, _ = impair(programme(), Impairment(1.0, pids=frozenset({AUDIO})))
    assert split(data) == [packet for packet in split(programme()) if packet[1:3] != b"\1\1"]


@pytest.mark.parametrize("renumber", [False, True])
def test_pictures_are_dropped_whole_and_renumbering_hides_it(renumber):
    data, damage = impair(programme(), Impairment(picture_rate=0.2, renumber=renumber))
    result = demux(data)
    assert len(result.pes) == 50 - damage.dropped_pictures < 50
    assert all(pes.data == picture(4, pes.pts // 3600) for pes in result.pes)
    assert ("continuity_errors" in result.faults) != renumber


def test_the_profiles_are_those_of_the_papers_table():
    assert [(100 * (p.loss_rate or p.corrupt_rate), p.burst > 1) for p in PROFILES] == [
        *[(0.05, False), (1, False), (1, True), (5, False), (5, True)],
        *[(0.01, False), (0.1, False), (1, False)],
    ]


def test_the_command_writes_the_stream_and_says_what_it_did(tmp_path, capsys):
    source, target = tmp_path / "in.ts", tmp_path / "out.ts"
    source.write_bytes(programme())
    assert (
        main(["impair", str(source), str(target), "--profile", "1", "--loss", "20%", "--json"]) == 0
    )
    damage = json.loads(capsys.readouterr().out)
    assert target.stat().st_size == 188 * (252 - damage["dropped_packets"])
    assert damage["dropped_packets"] == 7 * damage["bursts"] > 0


def test_the_command_works_in_a_pipe(cli):
    done = cli("impair", "-", "-", "--loss", "0", input=programme())
    assert (done.returncode, done.stdout) == (0, programme())
    assert b"252" in done.stderr


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        ("in.ts in.ts --loss 1%", 2, "is the input too"),
        ("in.ts link.ts --loss 1%", 2, "is the input too"),
        ("in.ts out.ts", 2, "no damage is chosen"),
        ("in.ts out.ts --loss 5", 2, "no share"),
        ("in.ts out.ts --loss nan", 2, "no share"),
        ("in.ts out.ts --loss 1% --burst 0", 2, "no whole number"),
        ("in.ts out.ts --loss 1% --pid 0x2000", 2, "no PID"),
        ("text out.ts --loss 1%", 1, "no transport stream"),
        ("in.ts absent/out.ts --loss 1%", 1, "No such file"),
    ],
)
def test_mistakes_get_one_line_and_harm_no_file(
    tmp_path, monkeypatch, capsys, line, status, message
):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "in.ts").write_bytes(programme())
    (tmp_path / "link.ts").hardlink_to("in.ts")
    (tmp_path / "text").write_text("Good morning")
    assert main(["impair", *line.split()]) == status
    (error,) = capsys.readouterr().err.splitlines()
    assert message in error
    assert (tmp_path / "in.ts").read_bytes() == programme()
    assert not (tmp_path / "out.ts").exists()


def test_scrambling_hides_the_videos_payloads_and_nothing_else(tmp_path):
    mux = Mux()
    clear = mux.tables() + mux.packet(AUDIO, b"sound") + mux.video(0)
    clear += mux.packet(VIDEO, b"the end of a picture", pcr=300) + mux.packet(VIDEO, pcr=600)
    (tmp_path / "in.ts").write_bytes(b"".join(clear))
    assert main(["impair", str(tmp_path / "in.ts"), str(tmp_path / "out.ts"), "--scramble"]) == 0
    data = (tmp_path / "out.ts").read_bytes()
    assert data == impair(b"".join(clear), Impairment(scramble=True), size=188)[0]
    packets = split(data)
    assert packets[:3] + packets[-1:] == clear[:3] + clear[-1:]
    for before, after in zip(clear[3:-1], packets[3:-1], strict=True):
        start = 5 + before[4] if before[3] & 0x20 else 4
        assert after[:start] == before[:3] + bytes([before[3] | 0x80]) + before[4:start]
        assert sum(a == b for a, b in zip(before[start:], after[start:], strict=True)) < 5
