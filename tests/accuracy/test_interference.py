"""Lines with a width survive the front end. They may cost OK frames, but must not be OK."""

import numpy as np
import pytest

from estimators.chain import Chain
from estimators.reading import Quality, Reason
from estimators.settings import ESTIMATOR_NAMES, Estimation
from preprocessing.settings import Acquisition
from schottky_tune.simulation import Scene, frames

LINE_HZ, LINE_TUNE = 35.8e6, 0.16


def line(level_db, frequency=LINE_HZ, width=2e3):
    return {"frequency": frequency, "level_db": level_db, "relative_to": "sideband", "width": width}


def still_beam(tune=0.3, lines=(), **beam):
    trajectory = {"shape": "constant", "tune": tune}
    return Scene(beam={"snr_db": -10} | beam, trajectory=trajectory, faults={"lines": lines})


def new_chain(estimator="bayes"):
    estimation = Estimation(estimator=estimator, device="cpu")
    return Chain(Acquisition(**Scene().acquisition()), estimation, switchable=False)


def feed(chain, scene, count):
    return [chain.process(f.samples, f.f_rev_hz) for f in frames(scene, count, seed=count)]


def ok_share(readings):
    return np.mean([reading.quality == Quality.OK for reading in readings])


@pytest.mark.parametrize("estimator", ESTIMATOR_NAMES)
@pytest.mark.parametrize("f_rev_without_beam", [5e6, 4.93e6])
def test_a_line_beside_the_beam_is_not_ok_once_the_beam_has_gone(estimator, f_rev_without_beam):
    chain, lines = new_chain(estimator), [line(-6)]
    assert ok_share(feed(chain, still_beam(lines=lines), 150)[10:]) > 0.97
    alone = feed(chain, still_beam(lines=lines, present=False, f_rev=f_rev_without_beam), 200)
    assert ok_share(alone) <= 0.01
    back = feed(chain, still_beam(lines=lines), 160)[110:]
    assert ok_share(back) > 0.97
    assert np.median([reading.tune for reading in back]) == pytest.approx(0.3, abs=3e-4)


def test_a_beam_where_a_line_stood_is_weak_with_the_reason_until_a_reset():
    chain = new_chain("classical")
    feed(chain, still_beam(lines=[line(-4, width=10e3)]), 150)
    feed(chain, still_beam(present=False), 20)
    faint = still_beam(LINE_TUNE, snr_db=-14)
    doubted = feed(chain, faint, 60)[20:]
    assert ok_share(doubted) == 0
    assert doubted[-1].reason == Reason.INTERFERENCE
    chain.reset()
    assert ok_share(feed(chain, faint, 61)[20:]) > 0.95


def test_a_beam_that_is_far_stronger_is_ok_on_top_of_a_remembered_line():
    chain, lines = new_chain(), [line(-10)]
    feed(chain, still_beam(lines=lines), 150)
    assert ok_share(feed(chain, still_beam(LINE_TUNE, lines), 60)[20:]) == 1


def test_a_sideband_may_land_where_a_broad_harmonic_was():
    chain, harmonics = new_chain(), {"harmonics_db": [45], "harmonic_width": 1e-3}
    before = still_beam(f_rev=5.05e6, **harmonics)  # its seventh harmonic is at 35.35 MHz
    assert ok_share(feed(chain, before, 150)[30:]) > 0.9
    after = still_beam(f_rev=35.35e6 / 7.3)
    assert ok_share(feed(chain, after, 120)[80:]) > 0.95


@pytest.mark.parametrize("estimator", ["bayes", "classical"])
def test_a_stronger_line_is_not_ok_while_the_beam_sweeps_through_it(estimator):
    scene = Scene(beam={"snr_db": -5}, faults={"lines": [line(3, 36.45e6, 1e3)]})
    chain, wrong = new_chain(estimator), 0
    for frame in frames(scene, 400, seed=1):
        reading = chain.process(frame.samples)
        wrong += reading.quality == Quality.OK and abs(reading.tune - frame.tune) > 5e-3
    assert wrong <= 2


def test_a_new_reference_spectrum_clears_what_was_remembered():
    chain = new_chain("classical")
    feed(chain, still_beam(lines=[line(-4, width=10e3)]), 150)
    chain.front_end.capture_reference(64)
    feed(chain, still_beam(present=False), 70)
    assert ok_share(feed(chain, still_beam(LINE_TUNE, snr_db=-14), 60)[20:]) > 0.95
