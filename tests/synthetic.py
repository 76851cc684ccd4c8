"""Made-up spectra, and the verdict that the chain would give an estimator on them."""

import numpy as np

from estimators.quality import Facts, judge
from estimators.settings import Estimation
from preprocessing.folding import folded, side_bins


def gaussians(*peaks):
    """Signal ÷ noise by frequency ÷ f_rev, of peaks that are each (place, height, width)."""
    return lambda at: sum(h * np.exp(-0.5 * ((at - q) / s) ** 2) for q, h, s in peaks)


def noisy_spectrum(rng, signal, band=(0.03, 0.5), resolution=2e-4, bins=1024):
    """Exponential samples of the signal on a unit floor. The band is in units of f_rev."""
    at = np.arange(*band, resolution)
    power = ((1 + signal(at)) * rng.exponential(size=at.size)).astype(np.float32)
    spectrum = folded(power, (band[0], resolution), (0.03, 0.5), (bins, side_bins(bins)))
    return spectrum.replaced(f_rev_hz=5e6)


def reason_for(estimate):
    return judge(Facts(estimate, estimate.beam, Estimation().max_sigma))
