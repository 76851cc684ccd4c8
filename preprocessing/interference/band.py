"""One frame's bins as the search for tones sees them, and how a tone is taken out of them."""

import math
from typing import NamedTuple

from preprocessing.arrays import Complexes, Floats
from preprocessing.folding import folded_tune
from preprocessing.interference.sinusoid import FIT_BINS, subtract
from preprocessing.kernels.jit import kernel
from preprocessing.spectrum import MAX_SIDES, Advice

_CORE_BINS, _MAIN_LOBE_BINS, _WIDEST_BLANK_BINS = 3, 1.5, 30.0  # each side of a line
_FIT_ERROR = 0.01  # of the amplitude


class Band(NamedTuple):
    """One frame's bins. Taking a line out changes the first three."""

    bins: Complexes
    power: Floats
    usable: Floats
    response: Complexes
    advice: Advice
    first_harmonic: float
    resolution: float
    keeps_lines: bool


@kernel
def beam_allows(band: Band, centre: float) -> float:
    """The strongest line that the beam itself may have there."""
    if not band.advice.has_lines:
        return 0.0
    harmonic, lines = band.first_harmonic + centre * band.resolution, band.advice.beam_lines
    tune_bin = min(round(folded_tune(harmonic) * 2 * lines.shape[1]), lines.shape[1] - 1)
    return float(lines[math.floor(2 * harmonic) % MAX_SIDES, tune_bin])


@kernel
def _blank(usable: Floats, centre: float, reach: float) -> None:
    for k in range(max(math.ceil(centre - reach), 0), min(int(centre + reach) + 1, len(usable))):
        usable[k] = 0


@kernel
def _remove(band: Band, fit: tuple[float, float, complex, float, float]) -> None:
    """Subtract it, and hide the bins where the fit's error would show."""
    centre, sweep, amplitude, strength, background = fit
    if strength > beam_allows(band, centre):
        subtract(band.bins, band.power, band.response, centre, sweep, amplitude, strength)
        # Where lines are signal, a far weaker one may be the tune, and must not be hidden.
        widest = FIT_BINS / 2 if band.keeps_lines else _WIDEST_BLANK_BINS
        imperfection = min(_FIT_ERROR * math.sqrt(strength) + math.log(background), widest)
        _blank(band.usable, centre, _MAIN_LOBE_BINS + abs(sweep) / 2 + imperfection)
