"""Made-up input that runs every kernel of one part of the chain, so that it is compiled."""

import contextlib
import math
from collections.abc import Callable
from functools import partial

import numpy as np

from estimators.averages import Averager, Intervals
from estimators.base import Estimate
from estimators.deep import DeepEstimator
from estimators.deep.lines import MarkedLines
from estimators.ownership import Ownership
from estimators.quality import Facts
from estimators.reading import Quality, Reading
from estimators.registry import ESTIMATORS
from estimators.settings import Estimation, Machine
from estimators.tracking import Tracker
from preprocessing.arrays import Doubles
from preprocessing.checks import KERNEL_TYPES, FrameChecker
from preprocessing.errors import BadFrame
from preprocessing.f_rev.combs import find_combs
from preprocessing.folding import side_bins
from preprocessing.front_end import FrontEnd
from preprocessing.periodogram import mean_power
from preprocessing.settings import Acquisition
from preprocessing.spectrum import Sides, Spectrum

TRACKER = "tracker"
FRONT_END = "front end"
F_REV_SEARCH = "f_rev search"
NETWORKS = "networks"
AVERAGES = "averages"
SMOOTHER = "smoother"
STACKS = "stacks"
_FRAME_IN_CLIP_LEVELS = 0.01  # so that the made-up frame is not refused as clipped
_SPAN = (1.0, 2.0)


def _tracker(acquisition: Acquisition, estimation: Estimation) -> None:
    """Every estimator needs it. It is apart so that two compilers have equal shares."""
    Tracker(acquisition, estimation, side_bins(acquisition.grid_bins)).coast(1)


def _front_end(acquisition: Acquisition, estimation: Estimation) -> None:
    checker = FrameChecker(Acquisition.model_validate({"turn_by_turn": True, "frame_length": 64}))
    for sample_type in KERNEL_TYPES:
        with contextlib.suppress(BadFrame):
            checker.centred(np.zeros(64, sample_type))
    front_end = _process(acquisition, acquisition.rate_hz / 3)
    if not (acquisition.turn_by_turn or acquisition.spectra):
        _ramp()
    # Only some frames need these two: those with several peaks, and those of a reference.
    find_combs(np.zeros((0, 4)), np.zeros((0, 4)), _SPAN, _SPAN, _SPAN, math.nan)
    mean_power(np.zeros((1, 1), np.complex64), np.zeros(1, np.float32))
    estimate = Estimate(0.25, 1e-3, presence=1.0, step=0.0)
    intervals = Intervals(acquisition, estimation.average_time)
    intervals.begin_frame(1)
    spectrum = _spectrum(_sidebands(acquisition)[0], acquisition)
    is_ok = True
    intervals.add(spectrum, Facts(estimate, estimate.beam, 1), is_ok, 0.0)
    if len(front_end.planes) > 1:
        Ownership(front_end.planes).update([estimate, estimate])


def _ramp() -> None:
    front_end = FrontEnd(Acquisition(sample_rate=1e3, f_rev=100.0, frame_length=1024))
    frame = np.random.default_rng(0).normal(size=1024)
    for f_rev_hz in (100.0, 101.0, 102.0):
        front_end.process(frame, f_rev_hz)


def _process(acquisition: Acquisition, f_rev_hz: float) -> FrontEnd:
    front_end = FrontEnd(acquisition.model_copy(update={"reference_spectrum": None}))
    values = acquisition.channels * acquisition.frame_length * (2 if acquisition.is_iq else 1)
    frame = np.random.default_rng(0).normal(size=values) + 10 * np.sin(2.0 * np.arange(values))
    if acquisition.spectra:
        frame = np.abs(frame)
    frame *= min(_FRAME_IN_CLIP_LEVELS * (acquisition.clip_level or math.inf), 1.0)
    with contextlib.suppress(BadFrame):  # the kernels up to the refusal are compiled even so
        front_end.process(frame, f_rev_hz)
    return front_end


def _f_rev_search(acquisition: Acquisition, _: Estimation) -> None:
    _process(acquisition, 0.0)


def _sidebands(acquisition: Acquisition) -> tuple[Doubles, Doubles, Doubles]:
    """A smooth one, a comb and a line, on the sides' grid."""
    bins = side_bins(acquisition.grid_bins)
    offset = np.arange(bins) * 0.5 / bins - sum(acquisition.searched_tunes) / 2
    smooth, wide, line = (np.exp(-0.5 * (offset / width) ** 2) for width in (2e-3, 4e-3, 1e-4))
    return smooth, wide * np.cos(np.pi * offset / 4e-3) ** 20, line


def _spectrum(sideband: Doubles, acquisition: Acquisition) -> Spectrum:
    """It lacks its partner. Folding it here spares the estimator's compiler that kernel."""
    power = np.array([1 + sideband, np.ones_like(sideband)], np.float32)
    sides = Sides(power, np.ones_like(power), 0)
    x, w = (rows.reshape(2, acquisition.grid_bins, -1).sum((0, 2)) for rows in (sides.x, sides.w))
    spectrum = Spectrum(x, w, sides, 1.0, 0.5 / len(sideband))
    spectrum.power = spectrum.power_with_lines = np.r_[power[0], power[1, ::-1]]
    spectrum.weight = np.ones_like(spectrum.power)
    return spectrum


def _estimator(name: str, acquisition: Acquisition, estimation: Estimation) -> None:
    plane = acquisition.each_plane[0]
    estimator = ESTIMATORS[name](plane, estimation)
    for sideband in _sidebands(plane):
        estimator.reset()
        for height in (0, 100, 10, 300, 30, 200, 10, 100):  # a steady line would be a tone
            estimator.update(_spectrum(height * sideband, plane), 2)
    estimator.posterior()
    if name == "deep":
        _estimator("bayes", acquisition, estimation)  # it reaches all of the model's kernels
        estimator.reset()
        smooth, _, line = _sidebands(plane)
        estimator.update(_spectrum(20 * smooth + 300 * np.roll(line, len(line) // 64), plane))
        MarkedLines().note_beam(0.25)


def _networks(acquisition: Acquisition, estimation: Estimation) -> None:
    deep = DeepEstimator(acquisition, estimation)
    for network in ("compact", "paper"):
        deep.select_network(network)
        deep.update(_spectrum(100 * _sidebands(acquisition)[0], acquisition))


def _averages(acquisition: Acquisition, estimation: Estimation) -> None:
    Averager(acquisition, estimation, Machine()).warm_up()


def _smoother(*_: object) -> None:
    from estimators.smoother import smooth  # it imports scipy.ndimage, which is slow

    frame = Reading(0.3, 1e-3, Quality.OK), Estimate(0.3, 1e-3, frame_tune=0.3, frame_sigma=1e-3)
    list(smooth([frame] * 8, 1.0))


def _stacks(acquisition: Acquisition, estimation: Estimation) -> None:
    from estimators.stacks import StackTracker  # it imports the smoother

    _estimator("bayes", acquisition, estimation)
    _smoother()
    StackTracker(acquisition, estimation).warm_up()


EXERCISES: dict[str, Callable[[Acquisition, Estimation], None]] = {
    TRACKER: _tracker,
    FRONT_END: _front_end,
    F_REV_SEARCH: _f_rev_search,
    **{name: partial(_estimator, name) for name in ESTIMATORS},
    NETWORKS: _networks,
    AVERAGES: _averages,
    SMOOTHER: _smoother,
    STACKS: _stacks,
}
