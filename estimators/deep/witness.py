"""A network's tune, held against the shapes that the model has learned along its track.

One frame can mislead a network for long, and badly trained weights for ever.
"""

import numpy as np

from estimators.base import Estimate
from estimators.beam import BeamModel
from estimators.tracking import Shape
from preprocessing.spectrum import Spectrum

_MEMORY = 0.9
_NEIGHBOURS, _SATELLITES = np.arange(-1.0, 2.0), np.arange(-3.0, 4.0)
_LEAST_APART, _APART_SIGMAS = 1e-3, 4.0  # from where a tune counts as wrong
_CONTRADICTED = 6.0  # log likelihood; odds of 400 to 1 for the neighbour
_TEMPER = 0.5  # a satellite's power changes slowly, so frames are not independent


class Witness:
    def __init__(self, model: BeamModel) -> None:
        self._model = model
        self._below = self._above = self._expected = 0.0
        self._leads = np.zeros(len(_SATELLITES))

    def question(self, estimate: Estimate, spectrum: Spectrum, shape: Shape) -> Estimate:
        """Call it once the model has watched the frame. It adds doubts, and moves no tune."""
        tune, expected = estimate.tune, self._expected
        self._expected = tune + estimate.step
        if estimate.age <= 1 or not self._model.steady_frames:
            self._below = self._above = 0.0
        if not shape.spacing or abs(tune - expected) > shape.spacing / 2:
            self._leads.fill(0)
        if shape.spacing:
            return estimate._replace(satellite_doubt=self._satellite_doubt(tune, spectrum, shape))
        if estimate.is_line or not self._model.steady_frames:
            return estimate
        apart = max(_LEAST_APART, _APART_SIGMAS * estimate.sigma)
        below, here, above = self._model.likelihoods_at(
            spectrum.sides, tune, apart, _NEIGHBOURS
        ).tolist()
        # Page's cumulative sums (1954), one for each neighbour.
        self._below = max(_MEMORY * self._below + shape.sharpness * (below - here), 0.0)
        self._above = max(_MEMORY * self._above + shape.sharpness * (above - here), 0.0)
        if max(self._below, self._above) < _CONTRADICTED:
            return estimate
        return estimate._replace(model_tune=tune + (apart if self._above > self._below else -apart))

    def _satellite_doubt(self, tune: float, spectrum: Spectrum, shape: Shape) -> float:
        ratios = self._model.likelihoods_at(spectrum.sides, tune, shape.spacing, _SATELLITES)
        self._leads = _MEMORY * self._leads + _TEMPER * ratios
        chances = np.exp(self._leads - self._leads.max())
        doubt = 1 - chances[len(chances) // 2] / chances.sum()
        return max(float(doubt), shape.doubt / (1 + shape.doubt))
