"""Everything that can be benchmarked, by name."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from estimators.chain import Chain
from estimators.classical.matched_filter import PooledMatchedFilter
from estimators.reading import Quality, Reading
from estimators.settings import Estimation
from estimators.smoother import Frame
from preprocessing.errors import InputError
from preprocessing.settings import Acquisition
from schottky_tune.benchmark.baselines import networks, single_frame
from schottky_tune.benchmark.baselines.oracle import Oracle
from schottky_tune.benchmark.baselines.temporal_peak import TemporalPeak
from schottky_tune.benchmark.cell import Cell
from schottky_tune.benchmark.sequences import acquisition_for
from schottky_tune.simulation import Scene

Reader = Callable[[Any, float | None], Frame]
"""Takes a frame's samples or its spectrum, and the f_rev that comes with it."""
Builder = Callable[[Acquisition, Scene], Reader]

PLAIN_WELCH = {"segment_length": 4096, "flatten_floor": False, "remove_lines": False}
ESTIMATIONS = {
    "bayes": Estimation(estimator="bayes", device="cpu"),
    "deep": Estimation(estimator="deep", device="cpu"),
    "classical": Estimation(estimator="classical", device="cpu"),
    "paper-net": Estimation(estimator="deep", network="paper", device="cpu"),
}
"""The settings of the methods that are the product itself."""
ORACLE_VELOCITY_NOISE = {"slow": 0.25e-3, "medium": 0.3e-3, "fast": 0.42e-3}


@dataclass(frozen=True)
class Method:
    build: Builder
    acquisition: Mapping[str, Any] = field(default_factory=dict)
    """Changes to the scene's acquisition."""
    reads_spectrum: bool = False
    """It is given the front end's spectra in place of the samples."""
    share: float = 1.0
    """A slow method sees only this leading share of a tracked sequence."""
    smoothed: bool = False
    longest_lag: int = 0
    """The output is scored at its best delay, up to this many frames."""

    def acquisition_in(self, cell: Cell) -> Acquisition:
        """The cell's acquisition with this method's changes. A short frame is one segment."""
        changes = dict(self.acquisition)
        if "segment_length" in changes:
            frame_length = acquisition_for(cell).frame_length
            changes["segment_length"] = min(changes["segment_length"], frame_length)
        return acquisition_for(cell, **changes)


def _chain(name: str) -> Builder:
    """The product itself, as the IOC runs it."""

    def build(acquisition: Acquisition, scene: Scene) -> Reader:
        chain = Chain(acquisition, ESTIMATIONS[name], switchable=False)

        def read(samples: Any, f_rev_hz: float | None) -> Frame:
            if scene.trajectory.shape == "random":
                chain.reset()
            return chain.process(samples, f_rev_hz), chain.last_estimate

        return read

    return build


def _unflagged(read_tune: Callable[[Any], float]) -> Reader:
    return lambda given, _: (Reading(read_tune(given), math.nan, Quality.WEAK), None)


def _on_spectra(
    build: Callable[[Acquisition], Callable[[Any], float]],
    changes: Mapping[str, Any] | None = None,
    **options: Any,
) -> Method:
    """An ablation or a baseline: a bare tune from each spectrum."""
    return Method(lambda a, _: _unflagged(build(a)), changes or {}, reads_spectrum=True, **options)


def _classical_ablation(**switches: bool) -> Method:
    def build(acquisition: Acquisition) -> Callable[[Any], float]:
        estimator = PooledMatchedFilter(acquisition, Estimation(), **switches)
        return lambda spectrum: estimator.update(spectrum).tune

    return _on_spectra(build)


def _oracle(acquisition: Acquisition, scene: Scene) -> Reader:
    beam, noise = scene.beam, ORACLE_VELOCITY_NOISE[scene.trajectory.shape]
    return _unflagged(Oracle(acquisition, beam.f_rev, beam.width, beam.snr_db, noise))


def _naff(acquisition: Acquisition, scene: Scene) -> Reader:
    from schottky_tune.benchmark.baselines.naff import Naff

    return _unflagged(Naff(acquisition, scene.beam.f_rev))


_BAYES, _CLASSICAL = _chain("bayes"), _chain("classical")

METHODS = {
    "bayes": Method(_BAYES),
    "deep": Method(_chain("deep")),
    "classical": Method(_CLASSICAL),
    "bayes-smoothed": Method(_BAYES, smoothed=True),
    "oracle": Method(_oracle),
    "classical-welch": Method(_CLASSICAL, PLAIN_WELCH),
    "classical-no-pooling": _classical_ablation(pooling=False),
    "classical-no-shift": _classical_ablation(motion_compensation=False),
    "paper-net": Method(_chain("paper-net")),
    "paper-net-alone": _on_spectra(lambda a: networks.alone(networks.map_reader(a))),
    "paper-net-kalman": _on_spectra(lambda a: networks.filtered(networks.map_reader(a))),
    "paper-net-q-only": _on_spectra(networks.TuneOnlyFilter),
    "cnn-alone": _on_spectra(lambda a: networks.alone(networks.regression_reader(a))),
    "cnn-kf": _on_spectra(lambda a: networks.filtered(networks.regression_reader(a)), share=0.15),
    "t-pd": _on_spectra(lambda _: TemporalPeak(), PLAIN_WELCH, longest_lag=6),
    "peak": _on_spectra(lambda _: single_frame.peak_tune, PLAIN_WELCH),
    "curve-fit": _on_spectra(lambda _: single_frame.fitted_tune, PLAIN_WELCH, share=0.1),
    "centroid": _on_spectra(lambda _: single_frame.centroid_tune, PLAIN_WELCH),
    "nafflib": Method(_naff, share=0.1),
}


def unavailable(methods: Iterable[str], cell: Cell) -> dict[str, str]:
    """Why each method that cannot run here cannot: most often an optional package is missing."""
    reasons = {}
    for name in methods:
        try:
            METHODS[name].build(acquisition_for(cell), cell.scene)
        except (ImportError, InputError) as error:
            reasons[name] = str(error)
    return reasons
