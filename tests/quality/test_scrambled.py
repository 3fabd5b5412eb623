import random
import tracemalloc
from itertools import chain

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import probe
from probe.lab.streams.impair import Impairer, Impairment
from probe.pipeline import Pipeline
from probe.settings import Settings
from tests.support.mux import AUDIO, H264, MP2, VIDEO, Mux, demux, flagged, pes, scrambled
from tools.scrambled.forms import AS_SENT, WITHOUT_FLAGS
from tools.scrambled.forms import scrambled as scrambled_in_form
from tools.single_bursts import bursts, frame_scores, mos

CLEAN = 4.7
GOP = (90, 6, 6, *(30, 6, 6) * 7)
"""Packets in each picture, in coded order: an I picture, and then two B pictures to an anchor."""
ENTRY, EARLY_P, B, LATE_P = (3 * len(GOP) + place for place in (0, 3, 4, 21))
MPEG2 = 0x02


class Stream:
    """A scrambled service. `pictures` holds the video packets of each picture."""

    def __init__(self, count=240, *, fps=25, flags=True, gop=GOP, kind=H264, level="packet"):
        mux, noise = Mux(), random.Random(1)
        self.tables = mux.tables(streams=((kind, VIDEO), (MP2, AUDIO)))
        self.pictures, self.sound = [], []
        for index in range(count):
            payload = noise.randbytes(gop[index % len(gop)] * 184 - 50 - index % 40)
            data = pes(payload, 90_000 * index // fps, scrambled=level == "pes")
            first, *rest = mux.unit(VIDEO, data, 176, pcr=27_000_000 * index // fps)
            if flags and not index % len(gop):
                first = first[:5] + bytes([first[5] | 0x40]) + first[6:]
            if level != "pes":
                rest = [scrambled(packet) for packet in rest]
            self.pictures.append([scrambled(first) if level == "packet" else first, *rest])
            self.sound.append(mux.packet(AUDIO, noise.randbytes(184)))

    def lose(self, picture, packet=2):
        del self.pictures[picture][packet]
        return self

    def cut(self, start, stop):
        """An outage of the whole multiplex."""
        for part in (self.pictures, self.sound):
            part[start:stop] = [[] for _ in range(start, stop)]
        return self

    def rounds(self):
        parts = zip(self.pictures, self.sound, strict=True)
        return [b"".join(chain(video, sound)) for video, sound in parts]

    def data(self):
        return b"".join((*self.tables, *self.rounds()))


def result(data, size=1 << 30, **options):
    pipeline = Pipeline(Settings(decode="never", **options))
    for at in range(0, len(data), size):
        pipeline.feed(data[at : at + size])
    pipeline.finish()
    (service,) = pipeline.take_summary().services
    return service


def score(stream, **options):
    return result(stream.data(), **options).mos_scrambled


def live(stream, *, rounds_in_piece=1, period=125):
    """The service's summary for each period, when the stream comes at its own pace."""
    pipeline, rounds, summaries = Pipeline(Settings(decode="never")), stream.rounds(), []
    pipeline.feed(b"".join(stream.tables), 0.0)
    for end in range(1, len(rounds) + 1):
        if not end % rounds_in_piece:
            pipeline.feed(b"".join(rounds[end - rounds_in_piece : end]), end / 25)
        pipeline.settle(end / 25)
        if not end % period:
            summaries += pipeline.take_summary(end / 25).services
    return summaries


@pytest.mark.parametrize(
    ("fps", "level"), [(24, "packet"), (25, "all but the start"), (30, "pes"), (50, "packet")]
)
def test_an_intact_service_is_clean_and_has_its_rates(fps, level):
    service = result(Stream(fps=fps, level=level).data())
    assert (service.state, service.mos, service.mos_scrambled) == ("scrambled", None, CLEAN)
    assert (service.video.fps, service.video.width) == (fps, None)
    # A start in the clear hides that the first picture is scrambled, and the last has no end.
    sizes = (GOP * 10)[level != "packet" : -1]
    kbps = (sum(sizes) / len(sizes) * 184 - 55) * 8 * fps / 1000
    assert service.video.kbps == pytest.approx(kbps, rel=0.001)


def test_pes_packets_at_no_rate_of_television_give_no_frame_rate():
    video = result(Stream(fps=12).data()).video
    assert video.fps is None
    assert video.kbps > 0


@pytest.mark.parametrize("level", ["packet", "pes"])
@pytest.mark.parametrize("flags", [True, False])
def test_a_loss_costs_more_the_more_pictures_depend_on_it(flags, level):
    in_b, late, early = (
        score(Stream(flags=flags, level=level).lose(at)) for at in (B, LATE_P, EARLY_P)
    )
    assert CLEAN > in_b > late > early + 0.7


def test_sizes_alone_find_the_entries_that_flags_would():
    assert score(Stream(flags=False).lose(EARLY_P)) == score(Stream().lose(EARLY_P))


def test_a_flag_on_every_picture_clears_nothing():
    stream = Stream()
    for packets in stream.pictures:
        packets[0] = packets[0][:5] + bytes([packets[0][5] | 0x40]) + packets[0][6:]
    assert score(stream.lose(EARLY_P)) == score(Stream().lose(EARLY_P))


def test_damage_fades_where_no_entry_shows():
    first, second = live(Stream(500, flags=False, gop=(9,)).lose(10), period=250)
    assert first.mos_scrambled < 3
    assert second.mos_scrambled == CLEAN


def test_a_loss_costs_more_the_earlier_it_is_in_its_picture():
    assert score(Stream().lose(ENTRY, 5)) < score(Stream().lose(ENTRY, 80)) - 0.5


def test_in_mpeg2_a_hole_takes_a_row_but_a_lost_start_takes_the_picture():
    assert score(Stream(kind=MPEG2).lose(EARLY_P)) > 4.1
    assert score(Stream(kind=MPEG2).lose(EARLY_P, 0)) < 3


def test_a_picture_that_is_lost_whole_costs_by_its_place_in_the_rhythm():
    b, anchor = (score(Stream().lose(at, slice(None))) for at in (B + 6, EARLY_P + 6))
    assert anchor < 3.2
    assert b > 4


def test_a_flagged_packet_is_lost_and_a_duplicate_is_not():
    spoilt, repeated = Stream(), Stream()
    spoilt.pictures[EARLY_P][2] = flagged(spoilt.pictures[EARLY_P][2])
    repeated.pictures[EARLY_P].insert(2, repeated.pictures[EARLY_P][2])
    assert (score(spoilt), score(repeated)) == (score(Stream().lose(EARLY_P)), CLEAN)


def test_the_clock_shows_an_outage_that_the_videos_counter_misses():
    stream = Stream(gop=(96, 16, 16, *(32, 16, 16) * 7)).cut(50, 70)
    assert demux(stream.data()).traffic[VIDEO].losses == 0
    assert score(stream) < 2.7


def test_a_loss_before_the_first_entry_is_only_a_later_join():
    assert score(Stream().cut(0, 5).lose(9)) == CLEAN


def test_a_loss_that_cannot_be_placed_gives_null():
    mux = Mux()
    packets = [scrambled(mux.packet(VIDEO, bytes([n]) * 184)[0]) for n in range(50)]
    assert result(b"".join(mux.tables() + packets)).mos_scrambled == CLEAN
    del packets[20]
    assert result(b"".join(Mux().tables() + packets)).mos_scrambled is None


def clear_between(stream, start, stop):
    for packets in stream.pictures[start:stop]:
        packets[:] = [each[:3] + bytes([each[3] & 0x3F]) + each[4:] for each in packets]
    return stream


def test_a_loss_before_the_scrambling_began_gives_null():
    assert score(clear_between(Stream(), 0, 100)) == CLEAN
    assert score(clear_between(Stream(), 0, 100).lose(EARLY_P)) is None


def test_a_clear_stretch_within_the_scrambling_is_scored_with_it():
    assert score(clear_between(Stream(), 50, 120).lose(EARLY_P)) == score(Stream().lose(EARLY_P))


def test_a_long_clear_stretch_is_no_absence():
    summaries = live(clear_between(Stream(625), 125, 500))
    assert [each.mos_scrambled for each in summaries] == [CLEAN, None, None, None, CLEAN]


def test_a_clear_stream_is_not_outlined():
    mux = Mux()
    assert [each.outline for each in demux(mux.tables() + mux.videos(3)).pes] == [None] * 3


def test_video_is_found_without_tables_but_sound_is_not():
    service = result(b"".join(Stream().lose(EARLY_P).rounds()))
    assert (service.service_id, service.video_pid, service.state) == (None, VIDEO, "scrambled")
    assert service.mos_scrambled == score(Stream().lose(EARLY_P))
    assert demux(b"".join(Stream(gop=(5, 6)).rounds())).lists == [()]


def test_the_users_pooling_applies():
    assert score(Stream().lose(EARLY_P), pooling="worst") < score(Stream().lose(EARLY_P)) - 1


def test_only_the_period_of_a_loss_pays_for_it():
    scores = [each.mos_scrambled for each in live(Stream(375).lose(7 * len(GOP) + 3))]
    assert scores[0] == scores[2] == CLEAN
    assert scores[1] < 2.5


def test_input_that_comes_in_bursts_is_clean():
    summaries = live(Stream(750), rounds_in_piece=75, period=250)
    assert [each.mos_scrambled for each in summaries] == [CLEAN] * 3


def test_an_outage_counts_in_the_period_in_which_it_begins_and_only_once():
    before, during, after = live(Stream(375).cut(175, 264))
    assert before.mos_scrambled == CLEAN
    assert during.mos_scrambled < 1.5
    # 14 of its pictures were due in the last period.
    (shorter,), (longer,) = live(Stream(125).cut(36, 48)), live(Stream(125).cut(31, 48))
    assert shorter.mos_scrambled > after.mos_scrambled > longer.mos_scrambled


def test_an_absence_counts_alike_however_often_it_is_looked_at():
    scores = []
    for step_ms in (10, 5000):
        stream, pipeline = Stream(100), Pipeline(Settings(decode="never"))
        for index, data in enumerate([b"".join(stream.tables), *stream.rounds()]):
            pipeline.feed(data, index / 25)
        for now_ms in range(4000, 9000, step_ms):
            pipeline.settle(now_ms / 1000)
        scores.append(pipeline.take_summary(9.0).services[0].mos_scrambled)
    assert scores[0] == pytest.approx(scores[1]) == pytest.approx(1.25, abs=0.1)


def test_input_that_the_probe_itself_lost_is_no_damage():
    stream, pipeline = Stream(), Pipeline(Settings(decode="never"))
    pipeline.feed(b"".join(stream.tables + stream.rounds()[:100]))
    pipeline.interrupt()
    pipeline.feed(b"".join(stream.rounds()[160:]))
    assert pipeline.take_summary().services[0].mos_scrambled == CLEAN


@settings(max_examples=10)
@given(st.integers(0, 10**6), st.integers(1000, 50_000), st.sampled_from([1, 7, 40, 600]))
def test_the_result_does_not_depend_on_chunking(seed, size, burst):
    impairment = Impairment(0.05, burst, corrupt_rate=0.003, pids=frozenset({VIDEO}))
    data = b"".join(Impairer(impairment, seed).apply([Stream(100).data()]))
    whole = result(data)
    assert result(data, size) == whole
    assert 1 <= whole.mos_scrambled < CLEAN


def test_memory_does_not_grow_with_the_period():
    stream, pipeline = (
        Stream(3000, gop=(9, 2, 4, 2, 4, 2, 4, 2, 4, 2)),
        Pipeline(Settings(decode="never")),
    )
    for picture in range(20, 3000, 7):
        stream.lose(picture, 1)
    rounds, used = stream.rounds(), []
    pipeline.feed(b"".join(stream.tables))
    tracemalloc.start()
    for at in range(0, 3000, 100):
        pipeline.feed(b"".join(rounds[at : at + 100]))
        used.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert used[-1] - used[10] < 20_000


@pytest.mark.parametrize(
    ("name", "fps"),
    [
        ("scrambled_canalplus.ts", 25),
        ("h264_1080i_cnews_plus_scrambled.ts", 25),
        ("pkt204_scrambled.ts", None),
    ],
)
def test_the_intact_scrambled_captures_score_clean(corpus, name, fps):
    services = probe.analyze(corpus / "captures" / name, decode="never").services
    found = [(each.mos_scrambled, each.video.fps) for each in services if each.state == "scrambled"]
    assert found == [(CLEAN, fps)]
    assert all(each.mos_scrambled is None for each in services if each.state != "scrambled")


def test_a_scrambled_capture_scores_near_the_clear_one(corpus):
    errors = []
    for burst in bursts(6, seed=5, only="BBC"):
        measured = mos(frame_scores(burst.stream, burst.pid, "on-loss"))
        for form in (AS_SENT, WITHOUT_FLAGS):
            service = result(scrambled_in_form(burst.stream, burst.pid, form))
            errors.append(abs(service.mos_scrambled - measured))
    assert sum(errors) / len(errors) < 0.35
