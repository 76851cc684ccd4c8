"""The analytic likelihood, and how it learns the sideband's strength and width."""

import math

import numpy as np

from estimators.bayes.profile import expected_score, fit_alone, newton_step, score, whittle_llr
from estimators.bayes.search import search_ratio
from estimators.tracking import Belief, Shape
from estimators.tracking.observation import CERTAIN
from preprocessing.folding import searched_bins
from preprocessing.jit import f32, fast_exp, fast_log, kernel
from preprocessing.settings import Acquisition
from preprocessing.spectrum import Floats, Spectrum

_WIDEST = 0.02
_TYPICAL_WIDTH = math.sqrt(0.5e-3 * 1e-2)
_MEMORY = 0.99
_IDLE = 0.95
_RELAX = 0.05
_SURPRISE = 30.0
_WEAKEST, _SOUGHT = 1.0, 1.5  # in standard deviations of one frame's noise
_PRIOR_INFO = 4.0
_ANY_SHAPE = 0.01  # the chance that a frame's sideband has another profile than the learned one


@kernel
def _mix(llr: Floats, ratio: Floats, share: float) -> None:
    """llr ← log((1 − share) e^llr + share × ratio), the second term kept below certainty."""
    own, most = f32(math.log(1 - share)), f32(math.exp(CERTAIN - 1))
    for k in range(len(llr)):
        other = min(f32(share) * ratio[k], most) + f32(1e-12)
        mixed = fast_log(fast_exp(min(llr[k] + own, f32(30))) + other)
        llr[k] = mixed if llr[k] < 30 else llr[k] + own


@kernel
def _highest(llr: Floats, ratio: Floats, first: int, last: int) -> tuple[int, float]:
    """The bin with the most evidence from either source, and that evidence."""
    by_llr, by_ratio = first, first
    for k in range(first, last + 1):
        by_llr = k if llr[k] > llr[by_llr] else by_llr
        by_ratio = k if ratio[k] > ratio[by_ratio] else by_ratio
    searched = math.log(ratio[by_ratio] + 1e-30)
    return (by_llr, np.float64(llr[by_llr])) if llr[by_llr] > searched - 3 else (by_ratio, searched)


class AnalyticLikelihood:
    """Log-likelihood ratios on the tune grid. Widths and positions are kept in bins."""

    def __init__(self, acquisition: Acquisition) -> None:
        self._bin_width = 0.5 / acquisition.grid_bins
        self._first, self._last = searched_bins(acquisition.searched_tunes, acquisition.grid_bins)
        self._llr = np.empty(acquisition.grid_bins, np.float32)
        self._ratio = np.empty(acquisition.grid_bins, np.float32)
        self._widest = _WIDEST / self._bin_width
        self.reset()

    def reset(self) -> None:
        self._area, self._width = 0.0, _TYPICAL_WIDTH / self._bin_width
        self._narrowest, self._sweep = 0.5, 0.0
        self._forget()

    @property
    def shape(self) -> Shape:
        width = math.sqrt(self._width**2 + self._sweep**2 / 12) * self._bin_width
        # Only a fine spectrum and a fine grid can tell a narrow sideband from a line.
        is_line = self._width < 1.2 * self._narrowest < 3.6e-4 / self._bin_width
        return Shape(width, 1.0, is_line)

    def evaluate(self, spectrum: Spectrum, belief: Belief, periods: int = 1) -> Floats:
        """Valid until the next call. A clear sideband of another profile is fitted at once."""
        x, w = spectrum.x, spectrum.w
        resolution = spectrum.resolution / self._bin_width
        self._narrowest = min(math.hypot(0.5 * resolution, 0.45), self._widest)
        self._width = max(self._width, self._narrowest)
        sweep = math.hypot(belief.step * belief.is_locked, math.sqrt(12) * spectrum.smear)
        self._sweep = min(sweep / self._bin_width, 3 * self._widest)
        self._area = (
            max(self._area, self._area_at(_WEAKEST, spectrum))
            if self._area
            else self._area_at(_SOUGHT, spectrum)
        )

        whittle_llr(x, w, self._area, self._width, self._sweep, self._llr)
        search_ratio(x, w, self._ratio)
        peak = self._clear_peak(belief, periods)
        if peak is not None and self._is_surprising(x, w, peak):
            self._area, self._width = fit_alone(
                x, w, self._sweep, peak, self._narrowest, self._widest
            )
            self._forget()
            whittle_llr(x, w, self._area, self._width, self._sweep, self._llr)
        _mix(self._llr, self._ratio, _ANY_SHAPE)
        return self._llr

    def learn(self, spectrum: Spectrum, belief: Belief) -> None:
        """One step of recursive maximum likelihood, as far as the sideband is believed."""
        trust = belief.presence
        memory = _MEMORY * trust + _IDLE * (1 - trust)
        profile = self._area, self._width, self._sweep
        s = expected_score(spectrum.x, spectrum.w, *profile, belief.places).tolist()
        area, both, width = self._info
        self._info = area, both, width = (
            memory * area + s[3],
            memory * both + s[4],
            memory * width + s[5],
        )
        by_area, by_width = newton_step(s[0], s[1], area + _PRIOR_INFO, both, width + _PRIOR_INFO)
        self._area *= 1 + min(max(by_area, -0.3), 0.5)
        self._width *= 1 + min(max(by_width, -0.15), 0.2)
        # With no beam, drift back to the faint, typical sideband that is worth searching for.
        self._area *= (self._area_at(_SOUGHT, spectrum) / self._area) ** (_RELAX * (1 - trust))
        self._width *= (_TYPICAL_WIDTH / self._bin_width / self._width) ** (0.01 * (1 - trust))
        self._width = min(max(self._width, self._narrowest), self._widest)

    def _forget(self) -> None:
        self._info = (0.0, 0.0, 0.0)

    def _area_at(self, significance: float, spectrum: Spectrum) -> float:
        """The area of a sideband that stands this far out of the noise, if seen once."""
        samples_per_bin = self._bin_width / spectrum.resolution
        return significance * math.sqrt(2 * math.sqrt(math.pi) * self._width / samples_per_bin)

    def _clear_peak(self, belief: Belief, periods: int) -> float | None:
        """A peak that is no accident: the tracked one if it is still there, else the highest."""
        if belief.is_locked:
            expected = (belief.tune + periods * belief.step) / self._bin_width
            reach = (3 * belief.sigma + 2e-3 * periods) / self._bin_width + self._width
            first = min(max(int(expected - reach), self._first), self._last)
            last = min(max(int(expected + reach) + 1, first), self._last)
            peak, evidence = _highest(self._llr, self._ratio, first, last)
            if evidence > -1:
                return float(peak) if evidence > CERTAIN else None
        peak, evidence = _highest(self._llr, self._ratio, self._first, self._last)
        return float(peak) if evidence > CERTAIN else None

    def _is_surprising(self, x: Floats, w: Floats, peak: float) -> bool:
        s = score(x, w, self._area, self._width, self._sweep, peak)
        by_area, by_width = newton_step(s[0], s[1], s[3] + 0.1, s[4], s[5] + 0.1)
        return bool(by_area * s[0] + by_width * s[1] > _SURPRISE)
