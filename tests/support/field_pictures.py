"""Field pictures, which no encoder here makes: a stream written bit by bit from H.264 7.3."""

from random import Random

from tests.support.bitstream import nal
from tests.support.mux import VIDEO, Mux, pes

COLUMNS, FIELD_ROWS, GOP, FRAMES = 4, 2, 6, 30
I_PCM = 25


def write(*codes):
    """With the zero byte that may precede a start code."""
    return b"\0" + nal(*codes)


NO_REORDERING = ("1", "000000001", "1", 0, 0, 9, 9, 0, 2)
SIZE = (COLUMNS - 1, FIELD_ROWS - 1, "0010")
SPS = write(f"{0x674D001E:032b}", 0, 0, 0, 4, 2, "0", *SIZE, *NO_REORDERING)
PPS = write("01101000", 0, 0, "00", 0, 0, 0, "000", 0, 0, 0, "000")


def noisy_field(number, bottom, random):
    idr = number == bottom == 0
    head = ["01100101" if idr else "01100001", 0, 7, 0, f"{number:04b}1{bottom}", *[0] * idr]
    head += [f"{2 * number + bottom:08b}", "0" * (1 + idr), 0]
    for _ in range(COLUMNS * FIELD_ROWS):
        head += [I_PCM, None, *(f"{random.randrange(40, 200):08b}" for _ in range(384))]
    return write(*head)


def repeated_frame(number):
    """Every macroblock is skipped, so it shows the last reference frame."""
    skipped = 2 * COLUMNS * FIELD_ROWS
    return write("01100001", 0, 5, 0, f"{number:04b}0{2 * number:08b}", "000", 0, skipped)


def make(lost=None):
    """The first and third frame of each GOP are field pairs. `lost` is a frame and a field."""
    mux, random = Mux(), Random(0)
    packets = mux.tables()
    for index in range(FRAMES):
        number = index % GOP
        pictures = [repeated_frame(number)]
        if number in (0, 2):
            pictures = [noisy_field(number, bottom, random) for bottom in (0, 1)]
        for field, data in enumerate(pictures):
            head = write("00001001111") + (b"" if number or field else SPS + PPS)
            sent = mux.unit(VIDEO, pes(head + data, None if field else 3600 * (index + 1)))
            packets += [] if (index, field) == lost else sent
    return b"".join(packets)
