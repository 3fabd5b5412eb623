"""A recipe with no oddity, for tests to vary."""

from fractions import Fraction

from tools.oddities.recipe import Carriage, Codec, Cuts, Gop, Part, Pcr, Recipe

RATE = Fraction(25)
PART = Part(3, RATE, RATE, slices=1)
PLAIN = Recipe(
    seed=0,
    codec=Codec.H264,
    gop=Gop.NO_B_FRAMES,
    parts=(PART,),
    faults=(),
    cuts=Cuts.ALIGNED,
    cut_size=1,
    declares_pes_length=False,
    video_pid=0x100,
    carriage=Carriage.STANDARD,
    pcr=Pcr.WITH_VIDEO,
    has_sound=True,
    constant_rate=False,
    first_clock=0,
)
