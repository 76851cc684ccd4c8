"""A running chain that is given other settings, or the start of a machine cycle."""

import numpy as np
import pytest

from estimators.chain import Chain
from estimators.reading import Quality, Reason
from estimators.settings import ESTIMATOR_NAMES, Estimation
from preprocessing.settings import Acquisition
from schottky_tune.simulation import Scene, frames

SIDEBAND_HZ = 7.3 * 5e6


def samples(count, seed=0, tune=0.3, **scene):
    scene = Scene(
        **{"beam": {"snr_db": -5}, "trajectory": {"shape": "constant", "tune": tune}} | scene
    )
    return [frame.samples for frame in frames(scene, count, seed)]


def setup(estimator="bayes", max_sigma=1.8e-3, **acquisition):
    estimation = Estimation(estimator=estimator, max_sigma=max_sigma, device="cpu")
    return Acquisition(**Scene().acquisition() | acquisition), estimation


def run(chain, frames):
    return [chain.process(frame) for frame in frames]


@pytest.mark.parametrize("estimator", ESTIMATOR_NAMES)
@pytest.mark.parametrize(
    "change",
    [
        {"tune_range": (0.1, 0.25)},
        {"tune_range": (0.1, 0.301), "remove_lines": False},
        {"notches": (SIDEBAND_HZ,)},
        {"exciter_band": (SIDEBAND_HZ - 2e4, SIDEBAND_HZ + 2e4)},
        {"exciter_tunes": (0.29, 0.31)},
        {"max_sigma": 1e-5},
    ],
    ids=str,
)
def test_a_changed_setting_acts_as_it_would_from_the_start(estimator, change):
    fixed = {key: value for key, value in change.items() if key == "remove_lines"}
    line = {"frequency": 7.4 * 5e6, "level_db": 40}
    beam = samples(12, faults={"lines": [line] if fixed else []})
    chain = Chain(*setup(estimator, **fixed), switchable=False)
    before = run(chain, beam)
    chain.configure(*setup(estimator, **change))
    chain.reset()
    after = run(chain, beam)
    np.testing.assert_equal(after, run(Chain(*setup(estimator, **change), switchable=False), beam))
    assert after[-1][:3] != before[-1][:3]


def test_only_a_change_of_the_spectrum_costs_the_track():
    chain, beam = Chain(*setup(), switchable=False), samples(22)
    run(chain, beam[:20])
    chain.configure(*setup(max_sigma=1e-3))
    assert chain.process(beam[20]).quality == Quality.OK
    chain.configure(*setup(tune_range=(0.2, 0.4)))
    assert chain.process(beam[21]).quality != Quality.OK


@pytest.mark.parametrize("estimator", ESTIMATOR_NAMES)
def test_a_restart_forgets_the_track(estimator):
    chain = Chain(*setup(estimator), switchable=False)
    assert run(chain, samples(30))[-1].quality == Quality.OK
    chain.restart()
    again = run(chain, samples(20, seed=1, tune=0.302))
    assert again[0].quality != Quality.OK
    assert (again[-1].quality, again[-1].tune) == (Quality.OK, pytest.approx(0.302, abs=1e-3))


@pytest.mark.parametrize(
    ("forget", "reason"), [(Chain.restart, Reason.INTERFERENCE), (Chain.reset, Reason.NONE)]
)
def test_a_restart_remembers_what_stood_beside_the_beam(forget, reason):
    line = {"frequency": 7.2 * 5e6, "width": 1e4, "level_db": -7, "relative_to": "sideband"}
    chain = Chain(*setup(), switchable=False)
    run(chain, samples(100, faults={"lines": [line]}))
    forget(chain)
    alone = samples(20, seed=1, faults={"lines": [line]}, beam={"snr_db": -5, "present": False})
    assert run(chain, alone)[-1].reason == reason
