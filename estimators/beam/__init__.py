"""The physical model of the sidebands: learned slowly, and correlated with each frame.

A *side* is half a revolution harmonic of the spectrum, and so holds one sideband. On its grid of
tunes from 0 to 0.5, `x` is the sum of power ÷ noise floor in each bin, and `w` the number of
samples in that sum. A sideband's *partner* is the one on the next side. The *track* is the tune
that the tracker holds. Start at `model`, which joins these parts:

    One sideband       shape, residual, boxes, climb, comb_search, comb, fit
    Each frame         side_table, frame, search, misfit, least_error
    Learning           alignment, means, missing_partner, partners, learning
    Is it the beam?    narrow, exciter, coverage, other_peaks (with cells, rivals, background)
"""

from estimators.beam.model import BeamModel

__all__ = ["BeamModel"]
