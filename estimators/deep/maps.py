"""A network's likelihood map in front of the tracker.

The tune, its sigma and the evidence for a beam are the map's. The model of the beam only watches
that track, for the judge and for the front end.
"""

import math

import numpy as np

from estimators.base import Estimate
from estimators.deep.architecture import TRAINING_BINS, Backend
from estimators.deep.features import halves_of, paper_features, side_features
from estimators.deep.peak_network import INTERFERENCE, LIKELY_LINE, sum_peaks
from estimators.deep.witness import Witness
from estimators.modelled import ModelledTrack
from estimators.quality.thresholds import ALONE, REMEMBERED, RIVAL
from estimators.settings import Estimation
from estimators.tracking.observation import CERTAIN
from preprocessing.arrays import Floats
from preprocessing.kernels.jit import kernel
from preprocessing.settings import Acquisition
from preprocessing.spectrum import Sides, Spectrum

_PEAK_BINS = 2 * TRAINING_BINS
_KNOWN_FAINT = 0.8
"""Log ratio. A map shares its prior among all strengths, and under half goes to faint beams."""
_FAINT_SHARPNESS, _SHARPNESS = 0.9, 1.1  # they bring sigma's coverage to 68 % on the main grid
# The network's own bias, which tracking does not average away: a share of one frame's sigma, and
# a tune. The second depends on the place, and so only stays while the tune moves by less.
_BIAS_SHARE, _BIAS_TUNE = 0.25, 1e-4
_SMOOTH_WIDTHS = (0.8e-3, 0.018)  # beyond these, a sideband may be one satellite or many
_COMB_FRAMES = 20  # before the mean spectrum can say which satellite the network has picked
_RIVAL_REACH = 0.01  # tune; the model knows its place no better
_OWN_WIDTHS = 3.0
# Log odds. Beside a sideband this broad, a narrow peak is five times less likely the beam.
_POSSIBLE_LINE, _BROAD_TUNE = LIKELY_LINE - 1.7, 1.2e-3


def _with_bias(estimate: Estimate) -> Estimate:
    if estimate.is_line or estimate.frame_sigma == math.inf:
        return estimate
    bias = max(_BIAS_SHARE * estimate.frame_sigma, _BIAS_TUNE * (abs(estimate.step) < _BIAS_TUNE))
    return estimate._replace(sigma=bias) if bias > estimate.sigma else estimate


def _is_certain_at(llr: Floats, tune: float) -> bool:
    """Power alone does not make a rival the beam."""
    first, last = (round((tune + side * _RIVAL_REACH) * 2 * len(llr)) for side in (-1, 1))
    return bool(llr[max(first, 0) : last + 1].max() > CERTAIN)


class _MapEstimator(ModelledTrack):
    def __init__(self, acquisition: Acquisition, estimation: Estimation, bins: int) -> None:
        super().__init__(acquisition, estimation, bins)
        self._witness, self._keeps_lines = Witness(self.model), acquisition.keeps_lines

    def _track(self, llr: Floats, spectrum: Spectrum, periods: int) -> Estimate:
        model, shape = self.model, self.model.shape.replaced()
        if is_faint := model.is_faint:
            llr += _KNOWN_FAINT
        own_shape = shape.replaced(sharpness=_FAINT_SHARPNESS if is_faint else _SHARPNESS)
        estimate = _with_bias(self.tracker.update(llr, spectrum, own_shape, periods))
        if not is_faint:  # a map allows for a faint beam, so on noise it falls too little
            own_bin = min(round(estimate.tune * 2 * len(llr)), len(llr) - 1)
            if (shown := float(llr[max(own_bin - 1, 0) : own_bin + 2].max())) <= 0:
                estimate = estimate._replace(margin=min(estimate.margin, shown))
        beam = model.watch(spectrum, self.tracker.belief)
        estimate = self._witness.question(estimate, spectrum, shape)
        may_be_satellite = beam.width < _SMOOTH_WIDTHS[0] and not self._keeps_lines
        may_be_comb = may_be_satellite or shape.spacing or beam.width > _SMOOTH_WIDTHS[1]
        if may_be_comb and model.steady_frames < _COMB_FRAMES:
            beam = beam._replace(is_settled=False)
        if beam.is_lone_line and beam.remembered > REMEMBERED:
            self.tracker.drop_track()  # so that a returning beam need not outweigh it
        elif self._is_outweighed(estimate, beam) and _is_certain_at(llr, model.rival_tune):
            self._give_way()
        return estimate._replace(beam=beam)


class PaperEstimator(_MapEstimator):
    """The confidence is the log odds of a beam, and so lifts or lowers the whole map."""

    def __init__(self, acquisition: Acquisition, estimation: Estimation, backend: Backend) -> None:
        super().__init__(acquisition, estimation, TRAINING_BINS)
        self._backend = backend

    def update(self, spectrum: Spectrum, periods: int = 1) -> Estimate:
        llr = paper_map(self._backend, self.model.without_leaks(spectrum.sides))
        return self._track(llr, spectrum, periods)


def paper_map(backend: Backend, sides: Sides) -> Floats:
    """Log-likelihood ratios on TRAINING_BINS tunes."""
    logits, confidence = backend(paper_features(*halves_of(sides).sum(axis=1)))
    return logits + np.float32(confidence)


class CompactEstimator(_MapEstimator):
    """It also marks narrow lines, which the model then does not take for a second tune."""

    def __init__(self, acquisition: Acquisition, estimation: Estimation, backend: Backend) -> None:
        super().__init__(acquisition, estimation, _PEAK_BINS)
        self._backend = backend
        self._llr, self._calm_frames = np.empty(_PEAK_BINS, np.float32), 0

    def update(self, spectrum: Spectrum, periods: int = 1) -> Estimate:
        halves = halves_of(self.model.without_leaks(spectrum.sides))
        outputs = self._backend(side_features(halves[0], halves[1], self._keeps_lines))[0]
        sum_peaks(outputs, self._llr)
        log_odds, is_crossed = outputs[INTERFERENCE], False
        # Beside a narrow track, other lines may be the satellites that the model has to find.
        if log_odds.max() > _POSSIBLE_LINE and self.model.shape.width > _SMOOTH_WIDTHS[0]:
            belief, shape = self.tracker.belief, self.model.shape
            reach = (_OWN_WIDTHS * shape.width + shape.spacing) * belief.is_locked
            own = belief.tune + periods * belief.step, reach
            is_broad = belief.is_locked and shape.width > _BROAD_TUNE and not shape.spacing
            least = _POSSIBLE_LINE if is_broad and not self.model.is_faint else LIKELY_LINE
            x, w, is_crossed = _without_lines(spectrum.sides, log_odds, least, own)
            spectrum = spectrum.replaced(sides=Sides(x, w, spectrum.sides.first))
        estimate = self._unless_restless(self._track(self._llr, spectrum, periods))
        # The model's shapes know no lines, so beside one it is they that are pulled.
        if is_crossed and estimate.age > _COMB_FRAMES:
            return estimate._replace(model_tune=math.nan)
        return estimate

    def _unless_restless(self, estimate: Estimate) -> Estimate:
        """Its peaks can follow one satellite of a comb so wide that the floor has taken the rest.
        Such a track is narrow, and keeps losing its peak to the next one."""
        is_calm = estimate.age > 1 and estimate.share > ALONE and estimate.beam.rival < RIVAL
        self._calm_frames = self._calm_frames + 1 if is_calm else 0
        is_narrow = estimate.beam.width < _SMOOTH_WIDTHS[0] and not self._keeps_lines
        if is_narrow and self._calm_frames < _COMB_FRAMES:
            return estimate._replace(beam=estimate.beam._replace(is_settled=False))
        return estimate


@kernel
def _without_lines(
    sides: Sides, log_odds: Floats, least: float, own: tuple[float, float]
) -> tuple[Floats, Floats, bool]:
    """Copies of x and w, empty around each line; and whether one stays, being within `own`, which
    is the track and its reach."""
    x, w, step = sides.x.copy(), sides.w.copy(), sides.x.shape[1] / len(log_odds)
    is_crossed = False
    for index in range(len(log_odds)):
        if abs(index * 0.5 / len(log_odds) - own[0]) <= own[1]:
            is_crossed |= log_odds[index] > LIKELY_LINE
        elif log_odds[index] > least:
            first, stop = max(round((index - 1) * step), 0), round((index + 1) * step)
            covering = 0
            for row in range(len(w)):
                covering += sides.w[row, first:stop].sum() > 0
            if covering == 1 or log_odds[index] > LIKELY_LINE:  # two sides leave it less in doubt
                x[:, first:stop] = w[:, first:stop] = 0
    return x, w, is_crossed
