"""Sidebands and satellites as narrow as a tone: are they the beam's, and where will they be?

A narrow line is the beam's if it has satellites or a wide partner, or if its power is random from
frame to frame. A steady line on every side is a bunch's answer to a tone, which need not be at the
tune. The front end is then told to leave it in. Lengths are in bins of the sides' grid.
"""

import math

import numpy as np

from estimators.beam.cells import Sums
from estimators.beam.learning import ShapeLearner
from estimators.beam.side_table import SideTable, row_of
from estimators.sideband.shape import (
    AREA,
    CORE,
    GROWTH,
    LINE_WIDTH_TUNE,
    SPACING,
    WIDTH,
    Blur,
    finest_width,
    peak_height,
    satellite_shares,
)
from estimators.tracking import Belief
from preprocessing.arrays import Doubles, Floats
from preprocessing.kernels.jit import clear, kernel
from preprocessing.kernels.state import State
from preprocessing.spectrum import MAX_SIDES, Advice, Sides, Spectrum

_TONE_WIDTH = 0.55  # spectrum bins; the fit gives a tone less
_REMOVABLE_WIDTH = 3.0  # spectrum bins; no sinusoid fits a wider sideband
_COARSEST_TUNE = 6e-4  # with wider bins, ordinary sidebands are as narrow as a tone
_OUTLIER = 10.0  # random power is this many times its mean once in 20,000 frames
_RIPPLED_WIDTHS = 3.0  # RMS widths, to which its power reaches
_LACKING = 0.5  # of the strongest sideband's area; with less, a line may have been taken out
_FLICKER_VARIANCE = 0.16  # of the log power of a tone that flickers by 6 dB
_RANDOM_VARIANCE = 0.7  # what a beam's randomness adds to that, at least
_PROOF = 5.0  # log odds, or 150 to 1, from which the power is taken to be random
_MOST_PROOF = 10.0  # log odds, so that a tone that takes the beam's place soon shows
_MEAN_GAIN = 0.2  # per frame, so that the mean log power is that of five frames


class NarrowLines(State):
    """Tells a narrow sideband from a tone."""

    _keeps_lines: bool
    _log_odds: float
    """That the tracked line's power is random, and not steady."""
    _mean_log_powers: Doubles
    """[MAX_SIDES]; NaN before the track's first frame."""

    def __init__(self, keeps_lines: bool) -> None:
        self._keeps_lines = keeps_lines
        self._mean_log_powers = np.full(MAX_SIDES, math.nan)

    @kernel
    def follow(
        self,
        spectrum: Spectrum,
        learner: ShapeLearner,
        table: SideTable,
        blur: Blur,
        belief: Belief,
        advice: Advice,
    ) -> bool:
        """Whether the track may be on a tone. Else the advice gets the beam's lines."""
        sides = spectrum.sides
        summary = learner.summary
        consensus = learner.consensus
        per_tune = 2 * sides.x.shape[1]
        advice.has_lines = False
        if belief.age <= 1:
            self._log_odds = 0.0
            for row in range(MAX_SIDES):
                self._mean_log_powers[row] = math.nan
        is_narrow = summary.finest_width < _REMOVABLE_WIDTH * blur.resolution
        may_have_lines = is_narrow or summary.may_be_driven or len(sides.x) > 1
        if self._keeps_lines or not (belief.is_locked and may_have_lines):
            return False

        # The fit widens a faint tone, so with its partner missing any narrow peak is suspect.
        widest_tone = _TONE_WIDTH * blur.resolution
        if consensus.is_unconfirmed:
            widest_tone = LINE_WIDTH_TUNE * per_tune
        is_line = summary.finest_width < widest_tone and not summary.spacing
        has_wide_partner = consensus.is_confirmed and summary.widest > LINE_WIDTH_TUNE * per_tune
        if is_line and not has_wide_partner and spectrum.resolution < _COARSEST_TUNE:
            reach = 2 * blur.resolution + blur.sweep
            self._test_randomness(sides, table, belief.tune * per_tune, reach)
            if self._log_odds < _PROOF:
                return True

        next_centre = (belief.tune + belief.step) * per_tune
        slack = (2 * belief.sigma + abs(belief.step) / 2) * per_tune
        _mark_lines(spectrum, table, blur, next_centre, slack, advice.beam_lines)
        if summary.may_be_driven:
            _mark_ripple(sides, table, blur, next_centre, slack, advice.beam_lines)
        advice.has_lines = True
        return False

    @kernel
    def _test_randomness(self, sides: Sides, table: SideTable, centre: float, reach: float) -> None:
        """One step of Wald's sequential test: has the log power a beam's variance, or a tone's?

        Each side is judged alone, since their sum scatters less. The stronger counts for more.
        """
        evidence = 0.0
        weights = 0.0
        for index in range(len(sides.x)):
            row = row_of(sides.first + index)
            line = _line_excess(sides, index, centre, reach)
            is_taken_out = line.samples < 1
            if is_taken_out or not table.is_used[row]:
                continue
            log_power = math.log(max(line.power, 0.0) + math.sqrt(line.samples) + 1)
            if math.isnan(self._mean_log_powers[row]):
                self._mean_log_powers[row] = log_power
                continue
            mean = math.exp(self._mean_log_powers[row])
            deviation = log_power - self._mean_log_powers[row]
            evidence += mean * _evidence_of_randomness(deviation, mean, line.samples)
            weights += mean
            self._mean_log_powers[row] += _MEAN_GAIN * deviation
        if weights:
            # One frame proves nothing: a tone may be switched on, or be half taken out.
            log_odds = self._log_odds + min(evidence / weights, _PROOF / 2)
            self._log_odds = min(max(log_odds, -_PROOF), _MOST_PROOF)


@kernel
def _evidence_of_randomness(log_deviation: float, mean_power: float, samples: float) -> float:
    """Log likelihood ratio of a beam against a tone, from one frame's log power."""
    tone_variance = _FLICKER_VARIANCE + 2 / mean_power + samples / mean_power**2
    beam_variance = tone_variance + _RANDOM_VARIANCE
    chi_square_gain = log_deviation**2 * (1 / tone_variance - 1 / beam_variance)
    return (math.log(tone_variance / beam_variance) + chi_square_gain) / 2


@kernel
def _line_excess(sides: Sides, index: int, centre: float, reach: float) -> Sums:
    """One side's power above the floor, within reach of the track."""
    first = max(math.ceil(centre - reach), 0)
    stop = max(int(centre + reach) + 1, 0)
    samples = float(sides.w[index, first:stop].sum())
    return Sums(power=sides.x[index, first:stop].sum() - samples, samples=samples)


@kernel
def _partner_power(
    spectrum: Spectrum, table: SideTable, own_index: int, blur: Blur, centre: float, slack: float
) -> float:
    """The most that another side has at the tune, learned or in this frame; infinite with none.

    A tone that was once left in swells its own side's shape, and so would vouch for itself.
    """
    sides = spectrum.sides
    power = spectrum.power_with_lines
    tune = centre / (2 * sides.x.shape[1])
    reach = math.ceil(_REMOVABLE_WIDTH + slack / blur.resolution)  # in spectrum bins
    most = 0.0
    for index in range(len(sides.x)):
        side = sides.first + index
        harmonic = (side + 1) // 2 + (-tune if side % 2 else tune)
        middle = round((harmonic - spectrum.first_harmonic) / spectrum.resolution)
        is_in_band = reach <= middle < len(power) - reach
        if index != own_index and is_in_band and table.is_used[row_of(side)]:
            most = max(most, table.shapes[row_of(side), AREA] / blur.resolution)
            for k in range(middle - reach, middle + reach):
                most = max(most, power[k] + power[k + 1])  # a line may lie between two bins
    return most if most else math.inf


@kernel
def _mark_ripple(
    sides: Sides, table: SideTable, blur: Blur, centre: float, slack: float, beam_lines: Floats
) -> None:
    """The answer to a repeating chirp is made of steady lines, about as high as the sideband."""
    for side in range(sides.first, sides.first + len(sides.x)):
        shape = table.shapes[row_of(side)]
        strengths = beam_lines[row_of(side)]
        strength = _OUTLIER * peak_height(shape, blur)
        reach = _RIPPLED_WIDTHS * shape[WIDTH] + slack
        for k in range(max(math.ceil(centre - reach), 0), min(int(centre + reach), len(strengths))):
            strengths[k] = max(strengths[k], strength)


@kernel
def _mark_lines(
    spectrum: Spectrum,
    table: SideTable,
    blur: Blur,
    centre: float,
    slack: float,
    beam_lines: Floats,
) -> None:
    """Fill Advice's `beam_lines`, for a sideband within `slack` of `centre`."""
    sides = spectrum.sides
    strongest_area = 0.0
    for index in range(len(sides.x)):
        row = row_of(sides.first + index)
        if table.is_used[row]:
            strongest_area = max(strongest_area, table.shapes[row, AREA])
    removable_width = _REMOVABLE_WIDTH * blur.resolution
    for index in range(len(sides.x)):
        row = row_of(sides.first + index)
        shape = table.shapes[row]
        strengths = beam_lines[row]
        clear(strengths)
        is_wide = shape[CORE if shape[SPACING] else WIDTH] > removable_width
        # A sideband with too little power may be one steady line, which has been taken out.
        if is_wide and shape[AREA] > _LACKING * strongest_area:
            continue
        shares = satellite_shares(shape)
        core = min(finest_width(shape, blur), removable_width)
        strongest_line = _OUTLIER * _partner_power(spectrum, table, index, blur, centre, slack)
        for m in range(1 - len(shares), len(shares)):
            strength = _OUTLIER * strongest_area * shares[abs(m)] / blur.resolution
            if m == 0 and shape[SPACING]:
                strength = math.inf  # while it was hidden, nothing was learned of its power
            strength = min(strength, strongest_line)
            place = centre + m * shape[SPACING]
            half = 2 * math.hypot(core, m * shape[GROWTH]) + slack
            first = max(math.ceil(place - half), 0)
            stop = min(int(place + half) + 1, len(strengths))
            for k in range(first, stop):
                strengths[k] = max(strengths[k], strength)
