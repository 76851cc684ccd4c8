"""The analytic likelihood: a learned profile, backed by a search over all profiles."""

import math

import numpy as np

from estimators.bayes.learning import (
    fit_alone,
    learn_step,
    surprise,
    width_chi_square,
    with_satellites,
)
from estimators.bayes.profile import Profile, peak_height, trim_neighbours, whittle_llr
from estimators.bayes.search import search_ratio
from estimators.tracking import Belief, Shape
from estimators.tracking.observation import CERTAIN
from preprocessing.folding import searched_bins
from preprocessing.jit import f32, fast_exp, fast_log, kernel
from preprocessing.settings import Acquisition
from preprocessing.spectrum import Floats, Spectrum

_WIDEST = 0.02
_SATELLITE_REACH = 0.012
_SURPRISING = 25.0
_TYPICAL_WIDTH = math.sqrt(0.5e-3 * 1e-2)
_WEAKEST, _SOUGHT = 1.0, 1.5  # in standard deviations of one frame's noise
_MEMORY, _MEMORY_WITHOUT_BEAM = 0.99, 0.95
_ANY_PROFILE = 0.01  # the chance that a frame's sideband has another profile than the learned one
_CORE_RANGE, _CORE_POWER = 3.0, 100.0  # the core alone, yet enough power to be certain of
_DYNAMIC_RANGE = 300.0  # further below its peak, a real sideband is no longer Gaussian


@kernel
def _mix(llr: Floats, ratio: Floats) -> None:
    """llr ← log(e^llr + a small share of ratio), the second term kept below certainty."""
    most = f32(math.exp(CERTAIN - 1))
    for k in range(len(llr)):
        other = min(f32(_ANY_PROFILE) * ratio[k], most) + f32(1e-12)
        own = f32(1 - _ANY_PROFILE) * fast_exp(max(min(llr[k], f32(30)), f32(-40)))
        llr[k] = max(fast_log(own + other), llr[k] - f32(_ANY_PROFILE))


@kernel
def _samples_per_bin(w: Floats, resolution: float) -> float:
    """The mean of w where the band reaches, counting the empty bins of a coarse spectrum."""
    total, square = f32(1e-6), f32(1e-6)
    for k in range(len(w)):
        total, square = total + w[k], square + w[k] ** 2
    return float(square / total) * min(1.5 / resolution, 1.0)


@kernel
def _climb(llr: Floats, k: int) -> int:
    """The top of the slope that bin k is on."""
    while k + 1 < len(llr) and llr[k + 1] > llr[k]:
        k += 1
    while k > 0 and llr[k - 1] > llr[k]:
        k -= 1
    return k


@kernel
def _highest(llr: Floats, ratio: Floats, first: int, last: int) -> tuple[int, float]:
    """The bin with the most evidence from either source, and that evidence."""
    by_llr, by_ratio = first, first
    for k in range(first, last + 1):
        by_llr = k if llr[k] > llr[by_llr] else by_llr
        by_ratio = k if ratio[k] > ratio[by_ratio] else by_ratio
    searched = math.log(ratio[by_ratio] + 1e-30)
    by_llr = _climb(llr, by_llr)
    return (by_llr, float(llr[by_llr])) if llr[by_llr] > searched - 3 else (by_ratio, searched)


@kernel
def _floor(profile: Profile, density: float, wariness: float) -> float:
    """From the full dynamic range at a wariness of 0, to the core alone at 1."""
    core = 1 + min(peak_height(profile) / _CORE_RANGE, profile[0] * density / _CORE_POWER)
    clean = min(1 + peak_height(profile) / _DYNAMIC_RANGE, core)
    return float(clean * (core / clean) ** wariness)


@kernel
def _evaluate(
    x: Floats,
    w: Floats,
    profile: Profile,
    density: float,
    wariness: float,
    expected: tuple[float, float],
    searched: tuple[int, int],
    widths: tuple[float, float],
    group_reach: float,
    surprising: float,
    llr: Floats,
) -> tuple[Profile, float, bool]:
    """Fill `llr`. `expected` is the predicted bin and its sigma, which is 0 with no lock.

    Gives the profile, the wariness of neighbours, and whether the profile was fitted afresh.
    """
    (centre, sigma), (first, last) = expected, searched
    ratio, trimmed = np.empty(len(x), np.float32), x
    search_ratio(x, w, ratio)
    wariness *= 0.95
    if sigma > 0:
        slack, trimmed = 2 * sigma + (profile[1] + profile[2]) / 4, np.empty(len(x), np.float32)
        clean = _floor(profile, density, 0.0)
        if trim_neighbours(x, w, profile, clean, centre, slack, trimmed):
            # A neighbour, or has the tune stepped? Look again from where the core is now.
            whittle_llr(x, w, profile, _floor(profile, density, 1.0), llr)
            centre = float(_climb(llr, min(max(round(centre), first), last)))
            if trim_neighbours(x, w, profile, clean, centre, slack, trimmed):
                wariness = 1.0
    whittle_llr(trimmed, w, profile, _floor(profile, density, wariness), llr)

    # The peak to check the profile on: the tracked one if it is still there, else the highest.
    peak, evidence = first, -math.inf
    if sigma > 0:
        reach = 3 * sigma + len(x) * 4e-3 + profile[1]
        low = min(max(int(centre - reach), first), last)
        peak, evidence = _highest(llr, ratio, low, min(max(int(centre + reach) + 1, low), last))
    if llr[peak] < -1 or evidence < -1:
        elsewhere, its_evidence = _highest(llr, ratio, first, last)
        if evidence < -1 or llr[elsewhere] > CERTAIN:
            peak, evidence = elsewhere, its_evidence
    fitted = profile
    if evidence > CERTAIN:
        if surprise(x, w, profile, float(peak)) > surprising:
            area, width = fit_alone(x, w, profile[2], float(peak), widths)
            fitted = (area, width, profile[2])
        if fitted[1] < group_reach / 12:
            fitted = with_satellites(x, w, fitted, float(peak), group_reach)
    is_new = fitted != profile
    if is_new:
        profile, wariness = fitted, 1.0
        whittle_llr(x, w, profile, _floor(profile, density, wariness), llr)
    _mix(llr, ratio)
    return profile, wariness, is_new


class AnalyticLikelihood:
    """Log-likelihood ratios on the tune grid. Widths and positions are kept in bins."""

    def __init__(self, acquisition: Acquisition) -> None:
        self._bins_per_tune = 2.0 * acquisition.grid_bins
        self._searched = searched_bins(acquisition.searched_tunes, acquisition.grid_bins)
        self._keeps_lines = acquisition.keeps_lines
        self._widest = _WIDEST * self._bins_per_tune
        self._typical_width = _TYPICAL_WIDTH * self._bins_per_tune
        self._llr = np.empty(acquisition.grid_bins, np.float32)
        self.reset()

    def reset(self) -> None:
        self._profile: Profile = (0.0, self._typical_width, 0.0)
        self._info = np.zeros(3)
        self._narrowest, self._density = 0.5, 1.0
        self._wariness, self._dispersion = 0.0, 1.0

    @property
    def shape(self) -> Shape:
        _, width, sweep = self._profile
        # Only a fine spectrum and a fine grid can tell a narrow sideband from a line.
        is_line = width < 1.2 * self._narrowest < 3.6e-4 * self._bins_per_tune
        is_plausible = width < 0.8 * self._widest and (self._keeps_lines or not is_line)
        swept_width = math.sqrt(width**2 + sweep**2 / 12) / self._bins_per_tune
        return Shape(swept_width, 1 / max(self._dispersion, 1.0), is_plausible)

    def evaluate(self, spectrum: Spectrum, belief: Belief, periods: int = 1) -> Floats:
        """Valid until the next call. A clear sideband of another profile is fitted at once."""
        scale, (area, width, _) = self._bins_per_tune, self._profile
        resolution = spectrum.resolution * scale
        self._density = _samples_per_bin(spectrum.w, resolution)
        self._narrowest = min(math.hypot(0.5 * resolution, 0.45), self._widest)
        width = min(max(width, self._narrowest), self._widest)
        noise = self._noise_area(width)
        area = max(area, _WEAKEST * noise) if area else _SOUGHT * noise
        sweep = math.hypot(belief.step * belief.is_locked, math.sqrt(12) * spectrum.smear) * scale
        centre = (belief.tune + periods * belief.step) * scale
        self._profile, self._wariness, is_new = _evaluate(
            spectrum.x,
            spectrum.w,
            (area, width, min(sweep, 3 * self._widest)),
            self._density,
            self._wariness,
            (centre, periods * belief.sigma * scale * belief.is_locked),
            self._searched,
            (self._narrowest, self._widest),
            0.0 if self._keeps_lines else _SATELLITE_REACH * scale,
            _SURPRISING * max(self._dispersion, 1.0),
            self._llr,
        )
        if is_new:
            self._info[:] = 0
        return self._llr

    def learn(self, spectrum: Spectrum, belief: Belief) -> None:
        """Move the profile toward this frame's sideband, as far as that is believed."""
        x, w, profile, doubt = spectrum.x, spectrum.w, self._profile, 1 - belief.presence
        if belief.is_locked:
            floor = _floor(profile, self._density, self._wariness)
            chi_square = width_chi_square(x, w, profile, floor, belief.tune * self._bins_per_tune)
            self._dispersion += 0.01 * (min(chi_square, 12 * self._dispersion) - self._dispersion)
            self._dispersion = max(self._dispersion, 0.7)
        memory = _MEMORY + doubt * (_MEMORY_WITHOUT_BEAM - _MEMORY)
        area, width = learn_step(x, w, profile, belief.places, memory, self._info)
        if doubt > 1e-3:  # drift back to the faint, typical sideband that is worth searching for
            area *= (_SOUGHT * self._noise_area(width) / area) ** (0.05 * doubt)
            width *= (self._typical_width / width) ** (0.01 * doubt)
        self._profile = (area, width, profile[2])

    def _noise_area(self, width: float) -> float:
        """The area of a sideband that stands one standard deviation out of one frame's noise."""
        return math.sqrt(2 * math.sqrt(math.pi) * width / self._density)
