"""Both planes in one chain, and whose tune a peak is."""

import numpy as np
import pytest

from estimators.chain import Chain
from estimators.reading import Quality, Reason
from estimators.settings import Estimation
from preprocessing.errors import InputError
from preprocessing.interference.reference import ReferenceSpectrum
from preprocessing.settings import Acquisition
from schottky_tune.simulation import Scene, frames

CROSSING = {"shape": "ramp", "tune": 0.36, "end_tune": 0.44, "ramp_frames": 100}


def both(channels=2, tune=0.3, digitiser=None, trajectory=None, faults=None, **beam):
    return Scene(
        digitiser={"channels": channels} | (digitiser or {}),
        pickup={"plane": "both"},
        trajectory=trajectory or {"shape": "constant", "tune": tune},
        faults=faults or {},
        beam=beam,
    )


def chain_for(scene, estimator="bayes", **settings):
    acquisition = Acquisition(**scene.acquisition() | settings)
    return Chain(acquisition, Estimation(estimator=estimator, device="cpu"), switchable=False)


def run(scene, count=40, **settings):
    """The readings of x, and those of y."""
    chain = chain_for(scene, **settings)
    return zip(*(chain.process(f.samples).planes for f in frames(scene, count)), strict=True)


def ok_tunes(readings):
    return np.array([reading.tune for reading in readings if reading.quality == Quality.OK])


def assert_reads(readings, tune):
    tunes = ok_tunes(readings)
    assert len(tunes) > 0.6 * len(readings)
    np.testing.assert_allclose(tunes, tune, atol=1.5e-3)


@pytest.mark.parametrize("channels", [2, 4])
@pytest.mark.parametrize("digitiser", [{"sample_type": "int16"}, {"center_frequency": 36e6}])
def test_uncoupled_planes_read_as_each_does_alone(channels, digitiser):
    scene = both(channels, digitiser=digitiser)
    for plane, readings, tune in zip("xy", run(scene, 20), (0.3, 0.4), strict=True):
        (alone,) = run(scene, 20, plane=plane)
        assert_reads(readings, tune)
        np.testing.assert_allclose([r[:3] for r in readings], [r[:3] for r in alone], atol=1e-6)


@pytest.mark.parametrize("estimator", ["bayes", "classical", "deep"])
@pytest.mark.parametrize("channels", [2, 4])
def test_a_coupled_tune_is_not_ok_while_the_own_one_is_outside_the_band(channels, estimator):
    scene = both(channels, 0.15, {"band": (36.2e6, 37.5e6)}, snr_db=0, coupling_db=-6)
    x, y = run(scene, estimator=estimator)
    assert not len(ok_tunes(x))
    assert_reads(y, 0.4)
    (alone,) = run(scene, plane="x", estimator=estimator)
    assert_reads(alone, 0.4)


def test_a_peak_outside_its_own_planes_range_is_still_that_planes():
    scene = both(2, 0.15, {"band": (36.2e6, 37.5e6)}, snr_db=0, coupling_db=-6)
    x, y = run(scene, tune_range_y=(0.25, 0.35))
    assert {reading.reason for reading in x[5:]} == {Reason.OTHER_PLANE}
    assert not len(ok_tunes(y))


@pytest.mark.parametrize("channels", [2, 4])
def test_the_own_tune_is_found_beside_a_stronger_coupled_one(channels):
    x, y = run(both(channels, other_db=12, coupling_db=-6))
    assert_reads(x, 0.3)
    assert_reads(y, 0.4)


def test_coherent_lines_go_to_the_plane_where_they_are_stronger():
    scene = both(
        2,
        0.31,
        {"turn_by_turn": True, "frame_length": 2048},
        width=0,
        other_tune=0.32,
        other_db=15,
        coupling_db=-10,
    )
    x, y = run(scene)
    assert_reads(x[20:], 0.31)
    assert_reads(y, 0.32)


def test_the_gain_of_a_signal_does_not_matter():
    scene = both(coupling_db=-6)
    chain = chain_for(scene)
    readings = [chain.process(frame.samples * [[1e3], [1]]) for frame in frames(scene, 30)]
    assert_reads(readings, 0.3)
    assert_reads([reading.y for reading in readings], 0.4)


@pytest.mark.parametrize(("other_tune", "other_db"), [(0.3, 0), (0.31, 8)])
def test_uncoupled_tunes_may_be_equal_or_close(other_tune, other_db):
    x, y = run(both(other_tune=other_tune, other_db=other_db))
    assert_reads(x, 0.3)
    assert_reads(y, other_tune)


def test_uncoupled_tunes_stay_ok_while_they_cross():
    x, y = run(both(trajectory=CROSSING, other_db=10), 100)
    assert {reading.quality for reading in x[10:] + y[10:]} == {Quality.OK}


@pytest.mark.parametrize("other_db", [0, 6])
def test_coupled_tunes_that_cross_keep_their_planes(other_db):
    scene = both(trajectory=CROSSING, snr_db=-5, coupling_db=-6, other_db=other_db)
    x, y = run(scene, 130)
    for frame, own, other in zip(frames(scene, 130), x, y, strict=True):
        assert own.quality != Quality.OK or abs(own.tune - frame.tune) < 1.5e-3
        assert other.quality != Quality.OK or abs(other.tune - 0.4) < 1.5e-3
    assert_reads(x[-20:], 0.44)


def test_a_copy_that_takes_the_place_of_the_own_sideband_is_doubted_in_its_first_frame():
    band = {"band": (36.2e6, 37.5e6)}
    own = both(2, 0.3, band, snr_db=0, other_db=-60)
    copy = both(2, 0.15, band, snr_db=6, other_tune=0.3, coupling_db=-6)
    chain = chain_for(own)
    assert_reads([chain.process(frame.samples) for frame in frames(own, 40)], 0.3)
    after = [chain.process(frame.samples) for frame in frames(copy, 3, seed=1)]
    assert after[0].reason == Reason.OTHER_PLANE
    assert not len(ok_tunes(after))


def test_each_plane_has_its_own_range_which_may_change():
    scene = both()
    chain, samples = (
        chain_for(scene, tune_range=(0.25, 0.35)),
        [f.samples for f in frames(scene, 30)],
    )
    assert_reads([chain.process(frame).y for frame in samples[:15]], 0.4)
    chain.configure(Acquisition(**scene.acquisition(), tune_range_y=(0.1, 0.35)), Estimation())
    readings = [chain.process(frame) for frame in samples[15:]]
    assert_reads(readings, 0.3)
    assert readings[-1].y.reason == Reason.NO_SIDEBAND


def test_one_of_two_signals_may_freeze_or_fail():
    scene = both()
    chain, samples = chain_for(scene), [frame.samples for frame in frames(scene, 12)]
    samples[10][1], samples[11][1] = samples[9][1], 0
    *_, frozen, flat = map(chain.process, samples)
    assert (frozen.reason, frozen.y.reason) == (Reason.NONE, Reason.FROZEN)
    assert [(r.quality, r.fault[:20]) for r in flat.planes] == 2 * [
        (Quality.BAD_FRAME, "the y signal is flat")
    ]


@pytest.mark.parametrize("row", [0, 1])
def test_f_rev_is_found_in_either_signal_and_serves_both(row):
    digitiser = {"band": (33e6, 39.5e6)}
    scenes = (both(digitiser=digitiser, f_rev=4.3e6, harmonics_db=db) for db in ([], [50]))
    chain = chain_for(both(digitiser=digitiser), f_rev="auto", f_rev_range=(4e6, 5e6))
    readings = []
    for plain, with_harmonics in zip(*(frames(scene, 30) for scene in scenes), strict=True):
        plain.samples[row] = with_harmonics.samples[row]
        readings.append(chain.process(plain.samples))
    assert_reads(readings, 0.3)
    assert_reads([reading.y for reading in readings], 0.4)


def test_a_reference_holds_each_planes_own_interference(tmp_path):
    line = {"frequency": 36e6, "level_db": 0, "relative_to": "sideband", "width": 3e3, "mode": "y"}
    beam_off, beam_on = (both(faults={"lines": [line]}, present=on) for on in (False, True))
    chain, path = chain_for(beam_off), tmp_path / "reference.npz"
    chain.front_end.capture_reference(32)
    for frame in frames(beam_off, 32, seed=1):
        chain.process(frame.samples)
    chain.front_end.reference.save(path)
    assert len(ok_tunes(list(run(beam_on, 20))[1])) < 10
    assert_reads(list(run(beam_on, 20, reference_spectrum=path))[1], 0.4)
    assert_reads(next(run(beam_on, 20, reference_spectrum=path, plane="y")), 0.4)
    with pytest.raises(InputError, match="is of one plane"):
        chain.front_end.set_reference(ReferenceSpectrum.load(path).of_planes("x")[0])


def test_two_signals_mean_both_planes_and_one_cannot():
    assert Acquisition(turn_by_turn=True, channels="2").plane == "both"
    with pytest.raises(ValueError, match="both planes need --channels 2"):
        Acquisition(turn_by_turn=True, plane="both")
    with pytest.raises(ValueError, match=r"tune_range_y 0\.4:0\.7 must lie in"):
        Acquisition(turn_by_turn=True, channels=2, tune_range_y="0.4:0.7")
