"""`run` and `check`: the pipeline on a live input, with reports on a schedule."""
