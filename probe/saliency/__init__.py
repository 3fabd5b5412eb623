"""Where viewers look, as a weight per macroblock."""
