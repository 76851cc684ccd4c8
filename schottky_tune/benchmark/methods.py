"""Everything that can be benchmarked, by name."""

import math
import pkgutil
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from estimators.base import Estimate
from estimators.baselines import single_frame
from estimators.baselines.oracle import Oracle
from estimators.baselines.temporal_peak import TemporalPeak
from estimators.guards import PeakGuards
from estimators.reading import Quality
from estimators.settings import Estimation
from preprocessing.settings import Acquisition
from simulation import Scene

Reader = Callable[[Any], Estimate]
"""Takes one frame's spectrum, or its samples where the method has no front end."""
Builder = Callable[[Acquisition, Scene], Reader]

PLAIN_WELCH = {"segment_length": 4096, "flatten_floor": False, "remove_lines": False}
ORACLE_VELOCITY_NOISE = {"slow": 0.25e-3, "medium": 0.3e-3, "fast": 0.42e-3}


@dataclass(frozen=True)
class Method:
    build: Builder
    front_end: Mapping[str, Any] | None
    """Changes to the scene's acquisition; None for a method that reads the samples itself."""
    share: float = 1.0
    """A slow method sees only this leading share of a tracked sequence."""
    smoothed: bool = False
    longest_lag: int = 0
    """The output is scored at its best delay, up to this many frames."""


def _estimator(class_name: str, **switches: bool) -> Builder:
    def build(acquisition: Acquisition, scene: Scene) -> Reader:
        # By name, so that torch is imported only for a method that runs.
        cls = pkgutil.resolve_name(f"estimators.{class_name}")
        estimator = cls(acquisition, Estimation(device="cpu"), **switches)
        guards = PeakGuards(acquisition)
        if scene.trajectory.shape != "random":
            return lambda spectrum: guards.judge(estimator.update(spectrum), spectrum)

        def read_alone(spectrum: Any) -> Estimate:
            estimator.reset()
            return estimator.update(spectrum)

        return read_alone

    return build


def _unflagged(read_tune: Callable[[Any], float]) -> Reader:
    return lambda frame: Estimate(read_tune(frame), math.nan, Quality.WEAK)


def _oracle(acquisition: Acquisition, scene: Scene) -> Reader:
    beam, noise = scene.beam, ORACLE_VELOCITY_NOISE[scene.trajectory.shape]
    return _unflagged(Oracle(acquisition, beam.f_rev, beam.width, beam.snr_db, noise))


def _naff(acquisition: Acquisition, scene: Scene) -> Reader:
    from estimators.baselines.naff import Naff

    return _unflagged(Naff(acquisition, scene.beam.f_rev))


_BAYES, _CLASSICAL = "bayes:BayesEstimator", "classical:ClassicalEstimator"

METHODS = {
    "bayes": Method(_estimator(_BAYES), {}),
    "deep": Method(_estimator("deep:DeepEstimator"), {}),
    "classical": Method(_estimator(_CLASSICAL), {}),
    "bayes-smoothed": Method(_estimator(_BAYES), {}, smoothed=True),
    "oracle": Method(_oracle, None),
    "classical-welch": Method(_estimator(_CLASSICAL), PLAIN_WELCH),
    "classical-no-pooling": Method(_estimator(_CLASSICAL, pooling=False), {}),
    "classical-no-shift": Method(_estimator(_CLASSICAL, motion_compensation=False), {}),
    "paper-net": Method(_estimator("deep.variants:PaperSize"), {}),
    "paper-net-alone": Method(_estimator("deep.variants:PaperMapOnly"), {}),
    "paper-net-kalman": Method(_estimator("deep.variants:PaperKalman"), {}),
    "paper-net-q-only": Method(_estimator("deep.variants:PaperTuneOnly"), {}),
    "cnn-alone": Method(_estimator("deep.variants:CnnOnly"), {}),
    "cnn-kf": Method(_estimator("deep.variants:CnnKalman"), {}, share=0.15),
    "t-pd": Method(lambda *_: _unflagged(TemporalPeak()), PLAIN_WELCH, longest_lag=6),
    "peak": Method(lambda *_: _unflagged(single_frame.peak_tune), PLAIN_WELCH),
    "curve-fit": Method(lambda *_: _unflagged(single_frame.fitted_tune), PLAIN_WELCH, share=0.1),
    "centroid": Method(lambda *_: _unflagged(single_frame.centroid_tune), PLAIN_WELCH),
    "nafflib": Method(_naff, None, share=0.1),
}
