"""The `ripple` scenario: known lines on the tune, under mains that wander by 0.05 Hz."""

import itertools
import zlib
from collections import Counter

from estimators.chain import Chain
from estimators.ripple import Ripple
from estimators.session.conditions import Conditions, CycleStart
from schottky_tune.benchmark.accuracy import Job
from schottky_tune.benchmark.cell import Cell
from schottky_tune.benchmark.rippled_beam import ACQUISITION, RippledBeam
from schottky_tune.benchmark.scores import Score
from schottky_tune.benchmark.sequences import Draw
from schottky_tune.benchmark.slow_cells import IN_CYCLES, STEADY
from schottky_tune.captured import WholeRipple, new_session
from schottky_tune.settings import Settings

_SECONDS = 10.0
_CYCLE_FRAMES = 683
_PAUSE_FRAMES = 37  # between cycles; nobody counts them, so the phase of the mains is lost
_SHED_EVERY = 23  # frames, in cycles
# Large enough that, at −20 dB, noise moves a line by under a third of the 10 % that is allowed.
_LINES = dict.fromkeys((1, 2, 3, 4, 5, 6, 7), 0.00066) | {12: 1e-3}
_WEAK_LINES = dict.fromkeys(range(1, 13), 0.0002)
_FALSE_SIGMAS = 5.0


def measure_ripple(jobs: list[Job], draw: Draw) -> list[Score]:
    return [_score(cell, estimator, draw) for cell, estimator in jobs]


def _score(cell: Cell, estimator: str, draw: Draw) -> Score:
    snr_db = cell.scene.beam.snr_db
    lines = _WEAK_LINES if cell.row == STEADY and snr_db >= -10 else _LINES
    beam = RippledBeam(lines, snr_db, wander_hz=0.05, drift=0.01)
    seed = draw.seed + zlib.crc32(cell.name.encode())
    ripple = ripple_of(beam, _SECONDS, seed, estimator, in_cycles=cell.row == IN_CYCLES)
    sums: Counter[str] = Counter()
    errors = []
    sigmas = []
    for index, reason in enumerate(ripple.reasons):
        truth = lines.get(index + 1, 0.0)
        amplitude = float(ripple.amplitude[index])
        sigma = float(ripple.sigma[index])
        sums["lines"] += not reason
        sums["lines_covered"] += abs(amplitude - truth) <= sigma
        sums["false_lines"] += not truth and amplitude > _FALSE_SIGMAS * sigma
        if truth:
            errors.append(-1.0 if reason else amplitude / truth - 1)
            sigmas.append(1.0 if reason else sigma)
    return {name: float(value) for name, value in sums.items()} | {
        "bias": sum(errors) / len(errors),
        "largest_error": max(map(abs, errors)),
        "largest_sigma": max(sigmas),
    }


def ripple_of(
    beam: RippledBeam, seconds: float, seed: int, estimator: str = "bayes", in_cycles: bool = False
) -> Ripple:
    """As `replay` would give it."""
    estimation = {"estimator": estimator, "device": "cpu"}
    settings = Settings.model_validate({"acquisition": ACQUISITION, "estimation": estimation})
    session = new_session(Chain(ACQUISITION, settings.estimation, switchable=False), settings)
    whole = WholeRipple(session)
    frames = beam.frames(seed)
    cycle = None
    for period in range(1, round(seconds / ACQUISITION.period_s) + 1):
        if in_cycles and period % _CYCLE_FRAMES == 1:
            cycle = CycleStart(period // _CYCLE_FRAMES + 1, period)
            frames = itertools.islice(frames, _PAUSE_FRAMES, None)
        samples = next(frames)
        if not (in_cycles and period % _SHED_EVERY == 0):
            session.measure(samples, Conditions(period, session.choices, cycle=cycle))
            whole.after_frame()
    return whole.finish()
