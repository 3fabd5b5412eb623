"""Fits and judges `mos_scrambled`, by scrambling damaged streams whose measured MOS is known."""
