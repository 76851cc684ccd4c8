"""A network's tune, held against the shapes that the model has learned along its track.

One frame can mislead a network for long, and badly trained weights for ever.
"""

import math
from typing import NamedTuple

import numpy as np

from estimators.base import Estimate
from estimators.beam import BeamModel
from estimators.tracking import Shape
from preprocessing.spectrum import Sides

_MEMORY = 0.9
"""The share of a sum that is kept from frame to frame, so that it spans about ten."""
_NEIGHBOURS = np.arange(-1.0, 2.0)
"""The tunes that are compared for a smooth sideband: below, at and above the track."""
_SATELLITES = np.arange(-3.0, 4.0)
"""The tunes that are compared for a comb, in satellite spacings from the track."""
_WRONG_TUNE = 1e-3
"""Tune. An error counts as a wrong tune from this, and from `_WRONG_SIGMAS` sigmas."""
_WRONG_SIGMAS = 4.0
"""The neighbours stand at the larger of the two distances."""
_CONTRADICTED = 6.0
"""Log-likelihood ratio: odds of 400 to 1 for a neighbour."""
_SATELLITE_FRAME_WEIGHT = 0.5
"""Factor on a frame's log ratios. A satellite's power changes slowly, so frames are correlated."""


class ShapeFindings(NamedTuple):
    """What the learned shapes say against the tracked tune."""

    wrong_satellite_chance: float
    """The probability that the tune is a whole satellite away."""
    likelier_tune: float = math.nan
    """A neighbouring tune that fits a smooth sideband clearly better, if there is one."""


class ShapeCheck:
    """Sums, over recent frames, the evidence that the sideband is beside the track."""

    def __init__(self, model: BeamModel) -> None:
        self._model = model
        self._expected_tune = 0.0
        # Log-likelihood ratios: of each neighbour against the track, and of each satellite.
        self._evidence_below = 0.0
        self._evidence_above = 0.0
        self._satellite_evidence = np.zeros(len(_SATELLITES))

    def update(self, estimate: Estimate, sides: Sides, shape: Shape) -> ShapeFindings:
        """Call it once the model has watched the frame. `shape` is the model's from before that."""
        self._forget_other_peaks(estimate, shape)
        self._expected_tune = estimate.tune + estimate.step
        if shape.spacing:
            return ShapeFindings(self._wrong_satellite_chance(estimate.tune, sides, shape))
        if estimate.is_line or not self._model.steady_frames:
            return ShapeFindings(estimate.satellite_doubt)
        return ShapeFindings(estimate.satellite_doubt, self._likelier_tune(estimate, sides, shape))

    def _forget_other_peaks(self, estimate: Estimate, shape: Shape) -> None:
        """The sums hold for one track, one shape and one satellite."""
        if estimate.age <= 1 or not self._model.steady_frames:
            self._evidence_below = 0.0
            self._evidence_above = 0.0
        if not shape.spacing or abs(estimate.tune - self._expected_tune) > shape.spacing / 2:
            self._satellite_evidence.fill(0)

    def _likelier_tune(self, estimate: Estimate, sides: Sides, shape: Shape) -> float:
        """By Page's cumulative sums (1954), one for each neighbour. NaN while neither is likelier.

        sum ← max(memory × sum + sharpness × (llr at the neighbour − llr at the track), 0)
        """
        distance = max(_WRONG_TUNE, _WRONG_SIGMAS * estimate.sigma)
        llr = self._model.likelihoods_at(sides, estimate.tune, distance, _NEIGHBOURS)
        below, here, above = llr.tolist()
        gain_below = shape.sharpness * (below - here)
        gain_above = shape.sharpness * (above - here)
        self._evidence_below = max(_MEMORY * self._evidence_below + gain_below, 0.0)
        self._evidence_above = max(_MEMORY * self._evidence_above + gain_above, 0.0)
        if max(self._evidence_below, self._evidence_above) < _CONTRADICTED:
            return math.nan
        if self._evidence_above > self._evidence_below:
            return estimate.tune + distance
        return estimate.tune - distance

    def _wrong_satellite_chance(self, tune: float, sides: Sides, shape: Shape) -> float:
        """The track may be off the shape's central satellite, or the shape off the beam's."""
        llr = self._model.likelihoods_at(sides, tune, shape.spacing, _SATELLITES)
        evidence = _MEMORY * self._satellite_evidence + _SATELLITE_FRAME_WEIGHT * llr
        self._satellite_evidence = evidence
        likelihoods = np.exp(evidence - evidence.max())
        track_is_off = 1 - likelihoods[len(likelihoods) // 2] / likelihoods.sum()
        shape_is_off = shape.satellite_odds / (1 + shape.satellite_odds)
        return max(float(track_is_off), shape_is_off)
