"""The paper's three baselines without memory. It gives no constants for them; these are ours."""

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.optimize import least_squares

from preprocessing.arrays import Doubles
from preprocessing.spectrum import Spectrum

SMOOTHING = 2e-3
"""RMS width of the Gaussian smoother in tune: that of the reference sideband, its best case."""
FIT_REACH = 0.025
CENTROID_REACH = 0.05


def level_above_floor(spectrum: Spectrum) -> Doubles:
    level = np.ones(spectrum.x.size)
    return np.divide(spectrum.x, spectrum.w, out=level, where=spectrum.w > 0) - 1


def smoothed_level(spectrum: Spectrum) -> Doubles:
    return gaussian_filter1d(level_above_floor(spectrum), SMOOTHING * 2 * spectrum.x.size)


def peak_tune(spectrum: Spectrum) -> float:
    """The highest bin of the smoothed spectrum."""
    return float(smoothed_level(spectrum).argmax() / (2 * spectrum.x.size))


def _around(spectrum: Spectrum, tune: float, reach: float) -> tuple[Doubles, Doubles]:
    offsets = np.arange(spectrum.x.size) / (2 * spectrum.x.size) - tune
    near = (np.abs(offsets) <= reach) & (spectrum.w > 0)
    return offsets[near], level_above_floor(spectrum)[near]


def centroid_tune(spectrum: Spectrum) -> float:
    """The centre of mass of what exceeds median + 2 MAD around the peak."""
    peak = peak_tune(spectrum)
    offsets, level = _around(spectrum, peak, CENTROID_REACH)
    if not level.size:
        return peak
    level -= np.median(level)
    weights = np.maximum(level - 2 * np.median(np.abs(level)), 0)
    return peak + float(offsets @ weights / weights.sum()) if weights.any() else peak


def fitted_tune(spectrum: Spectrum) -> float:
    """The centre of a Gaussian on a straight line, fitted around the peak."""
    peak = peak_tune(spectrum)
    offsets, level = _around(spectrum, peak, FIT_REACH)
    if level.size < 6 or level.max() <= 0:
        return peak
    at, level = offsets / SMOOTHING, level / level.max()

    def residuals(parameters: Doubles) -> Doubles:
        height, centre, width, base, slope = parameters
        return height * np.exp(-0.5 * ((at - centre) / width) ** 2) + base + slope * at - level

    reach = FIT_REACH / SMOOTHING
    bounds = [0, -reach, 0.1, -np.inf, -np.inf], [2, reach, reach, np.inf, np.inf]
    fit = least_squares(residuals, [0.7, 0, 1, 0, 0], bounds=bounds, ftol=1e-4, max_nfev=30)
    return peak + float(fit.x[1]) * SMOOTHING
