"""The error that no averaging removes, because a real sideband is not the model's.

Each term is a share of the sideband's finest width, read off tracked beams.
"""

import math

from preprocessing.kernels.jit import kernel

_USUAL_DISPERSION = 1.1
"""The variance of the residuals, where Whittle's is 1, of a sideband that the model fits."""
_ANY_SIDEBAND = 0.035  # widths, since none is quite symmetric
_MISFIT = 0.15  # widths more, for a dispersion that is 1 above the usual
_SLOW_SWEEP = 0.2  # widths in a frame; quicker motion hides those two
_LINE = 0.25  # widths; a line is skewed by the tune's shift with amplitude
_DRIVEN = 0.35  # widths; beside a leak the beam is driven, and has no partner to check f_rev


@kernel
def least_error(
    dispersion: float, sweep: float, evidence: float, is_line: bool, is_driven: bool
) -> float:
    """In widths, as `sweep` is. `evidence` is that of the mean spectrum that gave the shape."""
    variance = 1 / evidence
    if sweep < _SLOW_SWEEP:
        misfit = min(max(dispersion - _USUAL_DISPERSION, 0.0), 1.0)
        variance += (_ANY_SIDEBAND + _MISFIT * misfit) ** 2
    if is_line:
        variance += _LINE**2
    if is_driven:
        variance += _DRIVEN**2
    return math.sqrt(variance)
