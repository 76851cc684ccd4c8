"""Made-up spectra, and the verdict that the chain would give an estimator on them."""

import numpy as np

from estimators.quality import Facts, judge
from estimators.settings import Estimation
from preprocessing.folding import fold, side_bins
from preprocessing.spectrum import NO_LINE, Sides, Spectrum


def gaussians(*peaks):
    """Signal ÷ noise by frequency ÷ f_rev, of peaks that are each (place, height, width)."""
    return lambda at: sum(h * np.exp(-0.5 * ((at - q) / s) ** 2) for q, h, s in peaks)


def noisy_spectrum(rng, signal, band=(0.03, 0.5), resolution=2e-4, bins=1024):
    """Exponential samples of the signal on a unit floor. The band is in units of f_rev."""
    at = np.arange(*band, resolution)
    power = ((1 + signal(at)) * rng.exponential(size=at.size)).astype(np.float32)
    weight = np.ones_like(power)
    x, w, *sides = fold(power, weight, (band[0], resolution), (0.03, 0.5), (bins, side_bins(bins)))
    return Spectrum(
        x, w, Sides(*sides), 5e6, resolution, 0.0, NO_LINE, power, weight, power, band[0]
    )


def reason_for(estimate):
    return judge(Facts(estimate, estimate.beam, Estimation().max_sigma))
