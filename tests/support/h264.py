"""H.264 headers written from clause 7.3, with no picture data behind them."""

from tests.support.bitstream import nal, optional, se, u

P, B, INTRA = 0, 1, 2
BY_LSB = (0, 2)
"""pic_order_cnt_type 0, with an order count of six bits."""
BY_FRAME_NUM = (2,)
# pic_order_cnt_type 1: -3 for a non-reference, 1 for a bottom field, and a cycle of 4 and 6.
BY_CYCLE = (1, "0", se(-3), se(1), 2, se(4), se(6))
DROP_TWO_BACK, MAKE_LONG_TERM, RESET = (1, 1), (3, 0, 0), (5,)


def sps(*, high=None, order=BY_LSB, gaps=0, fields=False, crop=None, vui=None, references=4):
    """Of 20 by 10 macroblocks in a frame or field. frame_num has four bits."""
    profile = [u(8, 77), u(16, 30), 0] if high is None else [u(8, 244), u(16, 30), 0, *high]
    size = [19, 9, "01" if fields else "1", "1", *optional(crop)]
    return nal(u(8, 0x67), *profile, 0, *order, references, u(1, gaps), *size, *optional(vui))


def pps(*, bottom_order=0, groups=0, weights="000", deblocking=0, redundant=0, cabac=0):
    flags = u(1, deblocking) + "0" + u(1, redundant)
    return nal(
        u(8, 0x68), 0, 0, u(1, cabac), u(1, bottom_order), groups, 0, 1, weights, 0, 0, 0, flags
    )


def picture(frame_num, *order, kind=P, reference=True, idr=False, field="", marking=None, at=0):
    header = u(3, reference) + u(5, 5 if idr else 1)
    lists = {P: ["00"], B: ["0000"], INTRA: []}[kind]
    operations = optional(marking and [*marking, 0])
    return nal(header, at, kind, 0, u(4, frame_num), field, *[0] * idr, *order, *lists, *operations)


def by_lsb(frame_num, order, **options):
    return picture(frame_num, u(6, order), **options)


def idr(*order, **options):
    return picture(0, *order, kind=INTRA, idr=True, **options)


IDR = idr(u(6, 0))


def recovery_point(count, *before):
    return nal(u(8, 6), *before, u(8, 6), u(8, 2), count, "0000", None)
