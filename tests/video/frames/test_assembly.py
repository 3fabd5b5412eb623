"""Which frame each unit goes to, and which frames count as hit, around gaps placed by hand."""

import pytest

from probe.transport.records import Gap, Pes
from probe.video.frames import assembly
from probe.video.frames.assembly import Assembler
from probe.video.syntax.registry import CODECS
from tests.support import h264
from tests.support.mpeg2 import BOTTOM, GROUP, TOP, picture, sequence, slices

GAP = None


def pes(*parts, **options):
    """Bytes, with `GAP` or flagged payload as a `bytearray` between them."""
    data, gaps = b"", []
    for part in parts:
        if isinstance(part, bytes):
            data += part
        else:
            gaps.append(Gap(len(data), 184, bytes(part or b"")))
    return Pes(1, data, gaps=tuple(gaps), **options)


def assemble(codec, *packets, unfinished=False):
    assembler = Assembler(CODECS[codec], CODECS[codec].new_parser())
    done = [frame for each in packets for frame in assembler.push(each)]
    return done + assembler.flush(unfinished=unfinished)


def mpeg2(*packets, **options):
    """The frames after an intact first one, which has four slices."""
    first = pes(sequence(), GROUP, picture(0, "I"), slices(1, 2, 3, 4), pts=0)
    return assemble("mpeg2video", first, *packets, **options)[1:]


def whole(number, **options):
    return pes(picture(number), slices(1, 2, 3, 4), **options)


def avc(*packets, fields=False):
    first = h264.idr(h264.u(6, 0), field="0" * fields)
    return assemble("h264", pes(h264.sps(fields=fields), h264.pps(), first, pts=0), *packets)[1:]


def avc_slice(number, at):
    return h264.by_lsb(number, 2 * number, at=at) + b"data"


def avc_field(number, bottom, order=None, **options):
    order = 2 * number + bottom if order is None else order
    return h264.by_lsb(number, order, field=f"1{bottom}", **options) + b"data"


def cuts(frame):
    return [unit.cut for units in frame.fields for unit in units]


def test_a_timestamp_and_a_splice_go_to_the_first_picture_that_starts_in_their_packet():
    two = pes(picture(1), slices(1), picture(2), slices(1), pts=7, dts=5, discontinuity=True)
    found = [(each.pts, each.dts, each.signalled) for each in mpeg2(two, whole(3))]
    assert found == [(7, 5, True), (None, None, False), (None, None, False)]


def test_a_timestamp_waits_for_its_picture_but_not_across_a_gap():
    assert mpeg2(pes(GROUP, pts=7), whole(1))[0].pts == 7
    assert mpeg2(pes(GROUP, GAP, pts=7), whole(1))[0].pts is None


def test_parameter_sets_go_with_the_next_frame_and_with_every_i_frame():
    wide = sequence(width=1024)
    packets = pes(wide), whole(1), whole(2), pes(picture(3, "I"), slices(1))
    first, second, third = mpeg2(*packets)
    assert first.as_received() == [wide + packets[1].data]
    assert [each.new_parameters for each in (first, second, third)] == [wide, b"", b""]
    assert [each.parameters for each in (first, second, third)] == [b"", b"", wide]


def test_h264_can_start_at_an_i_picture_or_a_recovery_point():
    intra, recovery = h264.by_lsb(1, 2, kind=h264.INTRA), h264.recovery_point(5)
    found = avc(pes(intra, recovery, avc_slice(2, 0), avc_slice(3, 0)))
    assert [each.can_start_decoding for each in found] == [True, True, False]
    assert found[1].new_parameters == b""


def test_a_parameter_set_with_a_gap_is_not_believed():
    (frame,) = mpeg2(pes(sequence(width=1024), GAP), whole(1))
    assert (frame.header.geometry.width, frame.new_parameters, frame.after_gap) == (720, b"", True)


def test_slices_that_go_on_after_a_gap_stay_with_their_picture():
    hit, after, later = mpeg2(pes(picture(1), slices(1), GAP, slices(3, 4)), whole(2), whole(3))
    assert (hit.hit, hit.after_gap, cuts(hit)) == (True, False, [None, 10, None, None])
    assert (after.hit, after.after_gap, later.after_gap) == (False, True, False)


@pytest.mark.parametrize(("rows", "hit"), [((1, 2), True), ((1, 2, 3, 4), False)])
def test_a_gap_in_padding_hits_a_picture_only_if_it_lacks_slices(rows, hit):
    padding = CODECS["mpeg2video"].filler
    assert mpeg2(pes(picture(1), slices(*rows), padding, GAP), whole(2))[0].hit == hit
    assert mpeg2(pes(picture(1), slices(1, 2), padding, GAP, slices(3, 4)))[0].hit


@pytest.mark.parametrize(
    "packets",
    [
        [pes(picture(1), slices(1, 3), GAP, slices(2, 4))],
        [pes(picture(1), slices(1, 3)), pes(slices(2, 4), pts=9)],
        [pes(picture(1), slices(1, 3), GROUP, slices(2, 4))],
        [pes(picture(1), slices(1, 2), picture(2, "D"), slices(3, 4))],
        [pes(picture(1), slices(1, 2), b"\0\0", GAP, b"\1\0\7", slices(3, 4))],
    ],
    ids=["gap", "timestamp", "prefix", "broken header", "a start code across the gap"],
)
def test_slices_of_a_picture_without_its_header_are_strays(packets):
    hit, after = mpeg2(*packets, whole(3))
    assert (hit.hit, cuts(hit)[:2], cuts(hit)[3:]) == (True, [None, None], [0, 0])
    assert (after.after_gap, after.hit) == (True, False)


def test_slices_before_the_first_picture_are_dropped():
    (frame,) = assemble("mpeg2video", pes(slices(3, 4), sequence(), picture(0, "I"), slices(1)))
    assert (frame.hit, len(frame.fields[0])) == (False, 3)


@pytest.mark.parametrize(
    ("between", "at", "frames"),
    [([GAP], 40, 2), ([GAP], 120, 1), ([bytearray(b"junk")], 40, 1), ([GAP, h264.pps()], 120, 2)],
    ids=["address goes back", "address goes on", "after junk", "announced"],
)
def test_h264_begins_a_picture_without_its_first_slice_where_ffmpeg_does(between, at, frames):
    found = avc(pes(avc_slice(1, 0), avc_slice(1, 80), *between, avc_slice(2, at)))
    assert [(each.hit, each.hidden_loss) for each in found] == [(True, False)] * frames


def test_a_start_code_across_a_gap_makes_no_strays_in_h264():
    (frame,) = avc(pes(avc_slice(1, 0), b"\0\0", GAP, b"\1\0\7", avc_slice(1, 80)))
    assert cuts(frame)[-1] is None


def test_a_first_slice_that_is_missing_with_no_gap_is_a_hidden_loss():
    intact, hit = avc(pes(avc_slice(1, 0)), pes(avc_slice(2, 80), pts=9))
    assert (intact.hit, hit.hit, hit.hidden_loss, hit.pts) == (False, True, True, 9)


@pytest.mark.parametrize(("gap", "hidden"), [([], True), ([GAP], False)])
def test_slices_that_are_missing_from_a_regular_layout_are_a_loss(gap, hidden):
    regular = [whole(number) for number in range(1, 5)]
    hit = mpeg2(*regular, pes(picture(5), slices(1, 2), *gap, slices(4)), whole(6))[-2]
    assert (hit.hit, hit.hidden_loss) == (True, hidden)
    assert hit.absent_share == pytest.approx(1 / 5)  # the picture's header counts as a slice


@pytest.mark.parametrize("gap", [[], [GAP]])
def test_fewer_slices_in_two_frames_running_are_a_new_layout(gap):
    regular = [whole(number) for number in range(1, 5)]
    fewer = [pes(picture(number), slices(1, 2)) for number in range(5, 9)]
    found = mpeg2(*regular, pes(*gap), *fewer)[4:]
    assert [(each.hit, each.absent_share, each.hidden_loss) for each in found] == [(0, 0, 0)] * 4


def test_a_frame_that_is_held_for_its_slices_is_not_handed_on_before_the_next_has_ended():
    assembler = Assembler(CODECS["mpeg2video"], CODECS["mpeg2video"].new_parser())
    packets = pes(sequence()), *map(whole, range(5)), pes(picture(5), slices(1)), whole(6), whole(7)
    counts = [len(assembler.push(each)) for each in packets]
    assert counts[-3:] == [1, 0, 2]


@pytest.mark.parametrize("signalled", [False, True])
def test_a_signalled_splice_needs_no_second_frame_to_change_the_layout(signalled):
    regular = [whole(number) for number in range(1, 5)]
    last = mpeg2(*regular, pes(picture(5), slices(1), discontinuity=signalled))[-1]
    assert last.hit != signalled


def test_the_end_of_the_input_takes_no_slices_and_no_field():
    regular = [whole(number) for number in range(1, 5)]
    for structure in 3, TOP:
        last = pes(picture(5, structure=structure), slices(1), pts=9)
        frame = mpeg2(*regular, last, unfinished=True)[-1]
        assert (frame.unfinished, frame.hit) == (True, False)


def test_two_fields_make_a_frame_in_either_order():
    for first, second in (0, 1), (1, 0):
        packets = pes(avc_field(1, first), pts=9), pes(h264.pps(), avc_field(1, second), pts=11)
        (frame,) = avc(*packets, fields=True)
        assert (frame.pts, frame.hit, frame.new_parameters) == (9, False, h264.pps())
        assert frame.as_received() == [each.data for each in packets]


@pytest.mark.parametrize(
    "parts",
    [
        [avc_field(1, 0), avc_field(1, 0)],
        [avc_field(1, 0), avc_field(2, 1)],
        [avc_field(1, 0, reference=False), avc_field(1, 1)],
        [avc_field(1, 0), GAP, avc_field(1, 1, order=9)],
        [avc_field(1, 0), avc_field(1, 1), avc_field(1, 1)],
        [avc_field(0, 0), h264.idr(h264.u(6, 1), field="11")],
    ],
    ids=["same parity", "frame_num", "reference", "order after a gap", "third field", "IDR"],
)
def test_fields_that_do_not_belong_together_make_two_frames(parts):
    assert len(avc(pes(*parts), fields=True)) == 2


def test_fields_pair_across_a_gap_if_their_order_fits_and_at_any_order_without_one():
    for parts in [GAP, avc_field(1, 1)], [avc_field(1, 1, order=9)]:
        assert len(avc(pes(avc_field(1, 0), *parts), fields=True)) == 1


def test_a_gap_in_the_padding_between_two_fields_may_have_taken_slices():
    parts = avc_field(1, 0), CODECS["h264"].filler, GAP, avc_field(1, 1)
    (frame,) = avc(pes(parts[0], h264.by_lsb(1, 2, field="10", at=40), *parts[1:]), fields=True)
    assert (frame.hit, cuts(frame)) == (True, [None] * 3)


@pytest.mark.parametrize(
    ("gap", "pts", "unusable"), [([], None, False), ([], 9, True), ([GAP], None, True)]
)
def test_a_lone_field_is_a_loss_in_broadcast_or_near_a_gap(gap, pts, unusable):
    lone, _ = avc(pes(avc_field(1, 0), *gap, pts=pts), pes(avc_field(2, 0)), fields=True)
    assert (lone.unusable, lone.hit, bool(lone.blank_replacement)) == (unusable,) * 3


def test_an_unusable_frame_that_is_no_reference_needs_no_blank():
    (lone,) = avc(pes(avc_field(1, 0, reference=False), pts=9), fields=True)
    assert (lone.unusable, lone.blank_replacement) == (True, b"")


@pytest.mark.parametrize(("first", "second"), [(TOP, BOTTOM), (BOTTOM, TOP)])
def test_a_second_field_after_a_gap_does_not_pair_with_the_next_frame(first, second):
    def field(number, structure, kind="P"):
        return picture(number, kind, structure) + slices(1)

    pair = pes(field(1, first), field(1, second), GAP)
    _, lone, after = mpeg2(pair, pes(field(2, second, "I"), pts=9), pes(field(2, first)))
    assert (lone.unusable, lone.pts, lone.header.is_entry_point) == (True, None, False)
    assert after.header.structure == first


def test_a_lone_bottom_field_takes_its_frames_place_in_the_order():
    (lone,) = avc(pes(avc_field(1, 1), pts=9), fields=True)
    assert (lone.header.order, lone.pts) == (2, None)


def test_junk_that_passes_for_a_picture_start_splits_the_frame_as_in_a_player():
    junk = bytearray(picture(9))
    (frame,) = mpeg2(pes(picture(1), slices(1), junk, slices(3)))
    assert frame.as_received() == [picture(1) + slices(1), picture(9) + slices(3)]
    assert (frame.unusable, frame.breaks_references) == (True, True)


@pytest.mark.parametrize(("limit", "value"), [("MAX_PICTURE_UNITS", 5), ("MAX_PICTURE_BYTES", 57)])
def test_what_a_picture_has_beyond_a_limit_is_lost(monkeypatch, limit, value):
    monkeypatch.setattr(assembly, limit, value)
    fits, excess = mpeg2(whole(1), pes(picture(2), slices(1, 2, 3, 4, 5)))
    assert (fits.hit, excess.hit, excess.size) == (False, True, fits.size)


def test_the_units_that_wait_for_a_picture_are_bounded():
    (frame,) = mpeg2(pes(GROUP + b"\xff" * 70_000, GROUP * 400), whole(1))
    assert frame.size == 300 * len(GROUP) + len(whole(1).data)


@pytest.mark.parametrize(("gap", "recovery"), [((), 3), ((GAP,), None)])
def test_what_follows_a_gap_in_an_sei_unit_is_no_recovery_point(gap, recovery):
    unit = h264.recovery_point(3, h264.u(8, 5), h264.u(8, 4), h264.u(32, -1))
    (frame,) = avc(pes(unit[:8], *gap, unit[8:], avc_slice(1, 0)))
    assert frame.header.recovery == recovery
