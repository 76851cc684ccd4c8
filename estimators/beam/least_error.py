"""The error that no averaging removes, because a real sideband is not the model's.

Each term is a share of the sideband's finest width, read off tracked beams.
"""

import math

from preprocessing.kernels.jit import kernel

_USUAL_DISPERSION = 1.1
"""The variance of the residuals, where Whittle's is 1, of a sideband that the model fits."""
_ANY_SIDEBAND, _MISFIT = 0.035, 0.15  # the second for each unit of dispersion above the usual
_SLOW_SWEEP = 0.2  # widths in a frame; quicker motion hides those two
_LINE = 0.25  # a line is skewed by the tune's shift with amplitude
_DRIVEN = 0.35  # beside a leak the beam is driven, and has no partner to check f_rev


@kernel
def least_error(
    dispersion: float, sweep: float, evidence: float, is_line: bool, is_driven: bool
) -> float:
    """`sweep` is in widths, and `evidence` is that of the mean spectrum that gave the shape."""
    shape = _ANY_SIDEBAND + _MISFIT * min(max(dispersion - _USUAL_DISPERSION, 0.0), 1.0)
    variance = (shape * (sweep < _SLOW_SWEEP)) ** 2 + 1 / evidence
    return math.sqrt(variance + _LINE**2 * is_line + _DRIVEN**2 * is_driven)
