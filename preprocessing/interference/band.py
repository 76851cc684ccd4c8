"""One frame's bins as the search for tones sees them, and how a tone is taken out of them."""

import math
from typing import NamedTuple

from preprocessing.arrays import Complexes, Floats
from preprocessing.folding import folded_tune
from preprocessing.interference.sinusoid import FIT_BINS, SinusoidFit, subtract
from preprocessing.kernels.jit import kernel
from preprocessing.spectrum import MAX_SIDES, Advice

_MAIN_LOBE_BINS = 1.5  # on each side of a line; always hidden
_WIDEST_HIDDEN_BINS = 30.0  # on each side, beyond that
_STEADY_SHARE = 0.25  # of the advised strength, which allows for the outliers of random power
_FIT_ERROR = 0.01  # of the amplitude; each floor's worth of it hides one more bin


class Band(NamedTuple):
    """One frame's bins. Taking a line out changes the first three."""

    bins: Complexes
    power: Floats
    """|bins|² ÷ the noise floor."""
    weight: Floats
    """0 where a bin is hidden."""
    response: Complexes
    """From `window_response`."""
    advice: Advice
    first_harmonic: float
    """The frequency of bin 0 ÷ f_rev."""
    resolution: float
    """Tune per bin."""
    keeps_lines: bool
    """The beam's signal is itself a line."""


@kernel
def strongest_beam_line(band: Band, centre: float, is_steady: bool) -> float:
    """The greatest strength that a line of the beam itself may have at a bin."""
    if not band.advice.has_lines:
        return 0.0
    harmonic = band.first_harmonic + centre * band.resolution
    strengths = band.advice.beam_lines
    grid_bins = strengths.shape[1]
    tune_bin = min(round(folded_tune(harmonic) * 2 * grid_bins), grid_bins - 1)
    side = math.floor(2 * harmonic)
    return float(strengths[side % MAX_SIDES, tune_bin]) * (_STEADY_SHARE if is_steady else 1.0)


@kernel
def hide(weight: Floats, centre: float, reach: float) -> None:
    """Zero the weight within `reach` bins of `centre`."""
    for k in range(max(math.ceil(centre - reach), 0), min(int(centre + reach) + 1, len(weight))):
        weight[k] = 0


@kernel
def remove_unless_beam(band: Band, fit: SinusoidFit, is_steady: bool) -> None:
    """Subtract a line too strong to be the beam's, and hide where the fit's error would show."""
    if fit.strength > strongest_beam_line(band, fit.centre, is_steady):
        subtract(band.bins, band.power, band.response, fit)
        # Where lines are signal, a far weaker one may be the tune, and must not be hidden.
        widest = FIT_BINS / 2 if band.keeps_lines else _WIDEST_HIDDEN_BINS
        spoilt_bins = min(_FIT_ERROR * math.sqrt(fit.strength) + math.log(fit.background), widest)
        hide(band.weight, fit.centre, _MAIN_LOBE_BINS + abs(fit.sweep) / 2 + spoilt_bins)
