"""Hides the narrow lines that the compact network has marked from the model of the beam."""

from estimators.beam import BeamModel
from estimators.deep.peak_network import LIKELY_LINE
from estimators.tracking import Belief
from preprocessing.arrays import Floats
from preprocessing.kernels.jit import kernel
from preprocessing.spectrum import Sides, Spectrum

POSSIBLE_LINE = LIKELY_LINE - 1.7
"""Log odds. Beside a broad sideband, a narrow peak is five times less likely to be the beam."""
_BROAD_WIDTH = 1.2e-3
"""RMS width in tune, from which a sideband counts as broad for that."""
_TRACK_WIDTHS = 3.0
"""RMS widths on each side of the track. Hiding a line there would cut into the sideband."""


def without_lines(
    spectrum: Spectrum, log_odds: Floats, model: BeamModel, belief: Belief, periods: int
) -> tuple[Spectrum, bool]:
    """A copy whose sides are empty around each line, and whether one stays, being on the track.

    `log_odds` of a line is [steps], evenly spaced over the tunes from 0 to 0.5.
    """
    shape = model.shape
    track_tune = belief.tune + periods * belief.step
    track_reach = 0.0
    least_log_odds = LIKELY_LINE
    if belief.is_locked:
        track_reach = _TRACK_WIDTHS * shape.width + shape.spacing
        if shape.width > _BROAD_WIDTH and not shape.spacing and not model.is_faint:
            least_log_odds = POSSIBLE_LINE
    x, w, is_line_on_track = _emptied_at_lines(
        spectrum.sides, log_odds, least_log_odds, track_tune, track_reach
    )
    return spectrum.replaced(sides=Sides(x, w, spectrum.sides.first)), is_line_on_track


@kernel
def _emptied_at_lines(
    sides: Sides, log_odds: Floats, least_log_odds: float, track_tune: float, track_reach: float
) -> tuple[Floats, Floats, bool]:
    """Copies of x and w [sides, bins], empty for a step either way from each line off the track."""
    x = sides.x.copy()
    w = sides.w.copy()
    steps = len(log_odds)
    bins_per_step = x.shape[1] / steps
    is_line_on_track = False
    for step in range(steps):
        is_likely = log_odds[step] > LIKELY_LINE
        if abs(step * 0.5 / steps - track_tune) <= track_reach:
            is_line_on_track |= is_likely
        elif log_odds[step] > least_log_odds:
            first = max(round((step - 1) * bins_per_step), 0)
            stop = round((step + 1) * bins_per_step)
            covering_sides = 0
            for row in range(len(w)):
                covering_sides += sides.w[row, first:stop].sum() > 0
            # With two sides to compare, the network is sure of a true line.
            if is_likely or covering_sides == 1:
                x[:, first:stop] = 0
                w[:, first:stop] = 0
    return x, w, is_line_on_track
