"""Impairment, calibration, evaluation and reference metrics. The daemon never imports this.

Modules here say `import scipy` and name a subpackage where they use it. SciPy then loads it at that
moment, so a wrong file or option is refused without the wait.
"""
