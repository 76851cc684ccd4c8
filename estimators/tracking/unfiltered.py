"""One faint frame's own tune, which follows a quick change in full where the track does not."""

import math

import numpy as np

from estimators.tracking.belief import Shape
from estimators.tracking.quadrature import Gaussian
from preprocessing.arrays import Floats
from preprocessing.kernels.jit import kernel
from preprocessing.kernels.state import State

_PRIOR_WIDTHS = 0.6  # the prior's sigma, in RMS widths; a wider one lets in more peaks of noise
_PRIOR_SPACINGS = 0.3  # but no more than this, which keeps out the neighbouring satellites
_PREDICTION_SIGMAS = 1.5  # and no less than this, so that the tune is well within it
_REACH_SIGMAS = 5  # of the prior, beyond which its weight is negligible
_NO_SIDEBAND = 0.01  # the chance that one frame shows none, though there is a beam
_MEMORY_FRAMES = 64  # of the mean gain, which is then good to 3 %
_LEAST_GAIN = 0.1  # dividing by less would blow up the noise of the first frames
_MOST_GAIN = 0.99  # one bin may hold all of the posterior, and still has a width


class UnfilteredTune(State):
    """For a frame whose likelihood has no sharp peak, and whose highest one would often be noise.

    Under a wide prior N(m, s²), let the frame's posterior have the mean m + d and the variance V.
    Moving the prior moves that mean by V ÷ s² as much, and moving both it and the sideband moves
    it in full. So d follows the sideband with the mean gain 1 − V ÷ s², whatever the shape and the
    noise, and m + d ÷ gain is unbiased.
    """

    _gain: float
    """Its mean over the recent frames."""
    _frames: int

    @kernel
    def reset(self) -> None:
        """Forget the gain."""
        self._frames = 0

    @kernel
    def measure(self, llr: Floats, shape: Shape, prediction: Gaussian) -> Gaussian:
        """The tune and its variance, from the log-likelihood ratios on a grid from 0 to 0.5."""
        bin_width = 0.5 / len(llr)
        sigma = _PRIOR_WIDTHS * shape.width
        if shape.spacing:
            sigma = min(sigma, _PRIOR_SPACINGS * shape.spacing)
        sigma = max(sigma, _PREDICTION_SIGMAS * math.sqrt(prediction.variance), bin_width)
        first = max(math.ceil((prediction.mean - _REACH_SIGMAS * sigma) / bin_width), 0)
        stop = min(int((prediction.mean + _REACH_SIGMAS * sigma) / bin_width) + 1, len(llr))
        if first >= stop:
            return Gaussian(math.nan, math.inf)

        highest = max(np.float64(llr[first:stop].max()) * shape.sharpness, 0.0)
        least = _NO_SIDEBAND * math.exp(-highest)
        total = 0.0
        first_moment = 0.0  # in sigmas of the prior
        second_moment = 0.0
        for k in range(first, stop):
            sigmas = (k * bin_width - prediction.mean) / sigma
            likelihood = math.exp(llr[k] * shape.sharpness - highest) + least
            weight = likelihood * math.exp(-0.5 * sigmas**2)
            total += weight
            first_moment += weight * sigmas
            second_moment += weight * sigmas**2
        shift = first_moment / total
        frame_gain = 1 - (second_moment / total - shift**2)

        self._frames = min(self._frames + 1, _MEMORY_FRAMES)
        self._gain += (frame_gain - self._gain) / self._frames
        gain = min(max(self._gain, _LEAST_GAIN), _MOST_GAIN)
        return Gaussian(prediction.mean + sigma * shift / gain, sigma**2 * (1 - gain) / gain)
