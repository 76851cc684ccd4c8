"""Sidebands and satellites as narrow as a tone: are they the beam's, and where will they be?

A narrow line is the beam's if it has satellites or a partner, or if its power is random from frame
to frame. The front end is then told to leave it in.
"""

import math

from estimators.beam.frame import IS_USED
from estimators.beam.means import MeanSpectra
from estimators.beam.shape import (
    AREA,
    CORE,
    GROWTH,
    SPACING,
    WIDTH,
    Blur,
    finest_width,
    satellite_shares,
)
from estimators.tracking import Belief
from preprocessing.arrays import Doubles, Floats
from preprocessing.kernels.jit import clear, kernel
from preprocessing.kernels.state import State
from preprocessing.spectrum import MAX_SIDES, Advice, Sides, Spectrum

LINE_WIDTH_TUNE = 5e-4
"""RMS; interference is narrower than this."""
_TONE_WIDTH = 0.55  # spectrum bins; the fit gives a tone less
_REMOVABLE_WIDTH = 3.0  # spectrum bins; no sinusoid fits a wider sideband
_COARSEST_TUNE = 6e-4  # with wider bins, ordinary sidebands are as narrow as a tone
_OUTLIER = 10.0  # random power is this many times its mean once in 20,000 frames
_LACKING = 0.5  # of the strongest sideband's area
# Variances of the log power: of a tone that flickers by 6 dB, and what randomness adds at least.
_FLICKER, _RANDOM = 0.16, 0.7
_PROOF, _MOST_PROOF = 5.0, 10.0  # log odds
_MEAN_SHARE = 0.2


@kernel
def _line_power(sides: Sides, table: Doubles, centre: float, reach: float) -> tuple[float, float]:
    """Power above the floor at the track, and the samples behind it."""
    first, stop = max(math.ceil(centre - reach), 0), max(int(centre + reach) + 1, 0)
    excess = samples = 0.0
    for row in range(len(sides.x)):
        if table[(sides.first + row) % MAX_SIDES, IS_USED]:
            excess += sides.x[row, first:stop].sum() - sides.w[row, first:stop].sum()
            samples += sides.w[row, first:stop].sum()
    return excess, samples


@kernel
def _mark_lines(
    table: Doubles, sides: tuple[int, int], blur: Blur, centre: float, slack: float, out: Floats
) -> None:
    """Fill Advice's `beam_lines`."""
    strongest = 0.0
    for side in range(sides[0], sides[1]):
        strongest = max(strongest, table[side % MAX_SIDES, AREA] * table[side % MAX_SIDES, IS_USED])
    for side in range(sides[0], sides[1]):
        shape, row = table[side % MAX_SIDES], out[side % MAX_SIDES]
        clear(row)
        own, widest = shape[CORE if shape[SPACING] else WIDTH], _REMOVABLE_WIDTH * blur.resolution
        # A sideband with too little power may be one steady line, which has been taken out.
        if own > widest and shape[AREA] > _LACKING * strongest:
            continue
        shares, core = satellite_shares(shape), min(finest_width(shape, blur), widest)
        for m in range(1 - len(shares), len(shares)):
            at, half = centre + m * shape[SPACING], 2 * math.hypot(core, m * shape[GROWTH]) + slack
            strength = _OUTLIER * strongest * shares[abs(m)] / blur.resolution
            if m == 0 and shape[SPACING]:
                strength = math.inf  # while it was hidden, nothing was learned of its power
            for k in range(max(math.ceil(at - half), 0), min(int(at + half) + 1, len(row))):
                row[k] = max(row[k], strength)


class NarrowLines(State):
    _keeps_lines: bool
    _odds: float
    _mean_log: float

    def __init__(self, keeps_lines: bool) -> None:
        self._keeps_lines, self._mean_log = keeps_lines, math.nan

    @kernel
    def follow(
        self, spectrum: Spectrum, means: MeanSpectra, blur: Blur, belief: Belief, advice: Advice
    ) -> bool:
        """Whether the track may be on a tone. Else the advice gets the beam's lines."""
        table, advice.has_lines = means.table, False
        sides, summary, scale = spectrum.sides, means.summary, 2 * spectrum.sides.x.shape[1]
        if belief.age <= 1:
            self._odds, self._mean_log = 0.0, math.nan
        is_narrow = summary.finest < _REMOVABLE_WIDTH * blur.resolution
        if self._keeps_lines or not (belief.is_locked and (is_narrow or len(sides.x) > 1)):
            return False
        # The fit widens a faint tone, so with its partner missing any narrow peak is suspect.
        is_alone = means.consensus.is_unconfirmed
        widest = LINE_WIDTH_TUNE * scale if is_alone else _TONE_WIDTH * blur.resolution
        is_line = summary.finest < widest and not summary.spacing
        if is_line and not means.consensus.is_confirmed and spectrum.resolution < _COARSEST_TUNE:
            reach = 2 * blur.resolution + blur.sweep
            excess, samples = _line_power(sides, table, belief.tune * scale, reach)
            self._weigh(excess, samples)
            if self._odds < _PROOF:
                return True
        centre, slack = belief.tune + belief.step, 2 * belief.sigma + abs(belief.step) / 2
        span = sides.first, sides.first + len(sides.x)
        _mark_lines(table, span, blur, centre * scale, slack * scale, advice.beam_lines)
        advice.has_lines = True
        return False

    @kernel
    def _weigh(self, excess: float, samples: float) -> None:
        """Wald's sequential test on the log power, random against steady."""
        level = math.log(max(excess, 0.0) + math.sqrt(samples) + 1)
        if samples < 1:  # it has been taken out as a tone
            return
        if not math.isnan(self._mean_log):
            mean = math.exp(self._mean_log)
            steady = _FLICKER + 2 / mean + samples / mean**2
            random, square = steady + _RANDOM, (level - self._mean_log) ** 2
            gain = (math.log(steady / random) + square * (1 / steady - 1 / random)) / 2
            # One frame proves nothing: a tone may be switched on, or be half taken out.
            self._odds = min(max(self._odds + min(gain, _PROOF / 2), -_PROOF), _MOST_PROOF)
            level = self._mean_log + _MEAN_SHARE * (level - self._mean_log)
        self._mean_log = level
