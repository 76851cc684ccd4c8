"""Go over a stack's track again, now that the later points are known too.

A stack near its limit has too little evidence in a few points for the live verdict, and its live
track lags. So the track is smoothed, each point is measured again about that, and the evidence is
summed to both sides.
"""

import math
from typing import NamedTuple

import numpy as np

from estimators.averages.scoring import Steps
from estimators.base import Estimate
from estimators.smoother import Smoothed, smooth_track
from preprocessing.arrays import DoubleRows, Doubles, Floats

_KEPT_BINS = 64  # of the likelihood, to either side of the track; beyond, the track would jump
_NO_SIDEBAND = math.log(0.01)  # the chance that one point shows none, though there is a beam
_PRIOR_WIDTHS = 0.6  # as in `estimators.tracking.unfiltered`
_FAINT_GAIN = 0.7  # with more, a point's own peak is clear, and needs no second look
_LEAST_GAIN = 0.05  # dividing by less would blow up noise
_ROUNDS = 3  # of measuring again; a fourth gains under 2 %
_CALIBRATION = 0.85  # of sigma: white motion noise overstates the error on a smooth path

# Log-likelihood ratios along the smoothed track.
_SIDE_POINTS = 16  # that are summed to either side
_MOST_OF_A_POINT = 4.0  # so that a few strong points cannot vouch for a gap between them
_NEEDED_PER_POINT = 0.2  # on each side; a beam at the limit gives 1, and noise less than 0
_NEEDED_IN_ALL = 12.0  # noise that a track has followed stays under this
_ABSENT = -4.0  # of one point: it shows that no sideband is there


class Point(NamedTuple):
    """What tracking one point has found."""

    number: int
    """Its place in the cycle, from 0."""
    estimate: Estimate
    has_satellites: bool
    llr: Floats
    """The log-likelihood ratios around its tune."""
    first_tune: float
    """That of the first of those."""
    bin_width: float


def point_of(index: int, estimate: Estimate, has_satellites: bool, llr: Floats) -> Point:
    """`llr` spans the tunes from 0 to 0.5. Only a part of it is kept."""
    bin_width = 0.5 / len(llr)
    length = 2 * _KEPT_BINS + 1
    first = min(max(round(estimate.tune / bin_width) - _KEPT_BINS, 0), len(llr) - length)
    kept = llr[first : first + length].copy()
    first_tune = first * bin_width + estimate.beam.centroid_shift
    return Point(index, estimate, has_satellites, kept, first_tune, bin_width)


def revised(points: list[Point]) -> Steps[list[Estimate]]:
    """The estimates of points that lie on one track, as all of them together have it."""
    places = np.array([point.number - points[0].number for point in points])
    llr = np.array([point.llr for point in points], float)
    first_tunes = np.array([point.first_tune for point in points])
    tunes = first_tunes[:, None] + points[0].bin_width * np.arange(llr.shape[1])
    measured = np.array([point.estimate.frame_tune for point in points])
    sigmas = np.array([point.estimate.frame_sigma for point in points])
    track = _smoothed(places, measured, sigmas, points[0].estimate.tune)
    yield

    width = float(np.median([point.estimate.beam.width for point in points]))
    prior_sigma = max(_PRIOR_WIDTHS * width, points[0].bin_width)
    has_satellites = any(point.has_satellites for point in points)
    for _ in range(0 if has_satellites else _ROUNDS):
        shifts, gain = _pulls(llr, tunes - track.tunes[:, None], prior_sigma)
        yield
        if not _LEAST_GAIN < gain < _FAINT_GAIN:
            break
        sigmas = np.full(len(points), prior_sigma * math.sqrt((1 - gain) / gain))
        track = _smoothed(places, track.tunes + shifts / gain, sigmas, track.tunes[0])
        yield

    nearest = np.abs(tunes - track.tunes[:, None]).argmin(axis=1)
    margins = _margins(llr[np.arange(len(points)), nearest])
    return [
        _with_hindsight(point.estimate, tune, _CALIBRATION * sigma, margin)
        for point, tune, sigma, margin in zip(
            points, track.tunes.tolist(), track.sigmas.tolist(), margins.tolist(), strict=True
        )
    ]


def _smoothed(places: np.ndarray, tunes: Doubles, sigmas: Doubles, first_tune: float) -> Smoothed:
    """At these places among all the points that they span."""
    all_tunes = np.zeros(places[-1] + 1)
    all_sigmas = np.full(len(all_tunes), math.inf)
    all_tunes[places] = tunes
    all_sigmas[places] = sigmas
    return Smoothed(*(values[places] for values in smooth_track(all_tunes, all_sigmas, first_tune)))


def _pulls(llr: DoubleRows, offsets: DoubleRows, prior_sigma: float) -> tuple[Doubles, float]:
    """Each point's posterior mean offset, and its mean gain: see `UnfilteredTune`."""
    logs = np.logaddexp(llr, _NO_SIDEBAND) - 0.5 * (offsets / prior_sigma) ** 2
    posteriors = np.exp(logs - logs.max(axis=1, keepdims=True))
    posteriors /= posteriors.sum(axis=1, keepdims=True)
    means = (posteriors * offsets).sum(axis=1)
    variances = (posteriors * offsets**2).sum(axis=1) - means**2
    return means, float(1 - variances.mean() / prior_sigma**2)


def _margins(evidence: Doubles) -> Doubles:
    """The least by which the points before, the points after, and all exceed what they need."""
    below = np.concatenate(([0], np.cumsum(np.minimum(evidence, _MOST_OF_A_POINT))))
    here = np.arange(len(evidence))
    first = np.maximum(here - _SIDE_POINTS, 0)
    stop = np.minimum(here + _SIDE_POINTS + 1, len(evidence))
    before = below[here + 1] - below[first] - _NEEDED_PER_POINT * (here + 1 - first)
    after = below[stop] - below[here] - _NEEDED_PER_POINT * (stop - here)
    in_all = below[stop] - below[first] - _NEEDED_IN_ALL
    return np.min([before, after, in_all, evidence - _ABSENT], axis=0)


def _with_hindsight(live: Estimate, tune: float, sigma: float, margin: float) -> Estimate:
    """A track with evidence on both sides is there, whatever else the posterior held then."""
    estimate = live._replace(tune=tune, sigma=max(sigma, live.beam.shape_sigma))
    if margin > 0:
        return estimate._replace(presence=1.0, share=1.0, margin=margin)
    return estimate
