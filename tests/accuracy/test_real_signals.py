"""Whole-chain cases that real pickups bring, and that tune tools often get wrong."""

import numpy as np
import pytest
import scipy.signal

from estimators.chain import Chain
from estimators.reading import Quality
from estimators.registry import ESTIMATORS
from estimators.settings import Estimation, Machine
from preprocessing.front_end import FrontEnd
from preprocessing.settings import Acquisition
from schottky_tune.simulation import Scene, frames
from tests.beam_data import BEAM_DATA, needs_beam_data

GSI_FILE = BEAM_DATA / "gsi_schottky_iq.cf32"
STILL = {"shape": "constant", "tune": 0.3}
TURNS = {"turn_by_turn": True, "frame_length": 2048}

every_estimator = pytest.mark.parametrize("estimator", ESTIMATORS)


def chain_for(scene, estimator="bayes", **settings):
    estimation = Estimation(estimator=estimator, device="cpu")
    return Chain(Acquisition(**scene.acquisition() | settings), estimation, switchable=False)


def track(scene, estimator, count=60, **settings):
    """Each frame's tune, whether it is OK, and the frames."""
    chain, made = chain_for(scene, estimator, **settings), list(frames(scene, count, seed=11))
    readings = [
        chain.process(frame.samples, None if "f_rev" in settings else frame.f_rev_hz)
        for frame in made
    ]
    ok = np.array([reading.quality == Quality.OK for reading in readings])
    return np.array([reading.tune for reading in readings]), ok, made


def assert_reads(tune, run, within=2e-3):
    tunes, ok, _ = run
    assert ok.mean() > 0.8
    assert tunes[ok] == pytest.approx(tune, abs=within)


@every_estimator
def test_a_tune_above_half_is_folded_and_restored(estimator):
    run = track(Scene(trajectory=STILL | {"tune": 0.68}), estimator)
    assert_reads(0.32, run)
    machine = Machine(integer_tune=1, upper_half=True)
    assert machine.full_tune(np.median(run[0])) == pytest.approx(1.68, abs=3e-4)


@pytest.mark.parametrize(("sample_type", "offset"), [("int16", 32000), ("int32", 2e9)])
def test_small_integers_on_a_large_mean_read_as_floats_do(sample_type, offset):
    digitiser = {"sample_type": sample_type, "offset": offset, "noise_rms": 8}
    tunes, ok, _ = track(Scene(digitiser=digitiser), "bayes")
    assert ok[5:].all()
    assert tunes[5:] == pytest.approx(track(Scene(), "bayes")[0][5:], abs=1e-4)


@every_estimator
@pytest.mark.parametrize("channels", [1, 4])
def test_noise_alone_is_never_ok(estimator, channels):
    scene = Scene(digitiser={"channels": channels}, beam={"present": False})
    assert not track(scene, estimator, 150)[1].any()


@pytest.mark.parametrize(
    ("channels", "where", "value", "cause"),
    [
        (1, np.s_[:], 0, "flat"),
        (4, np.s_[2], 0, "electrode c is flat"),
        (1, np.s_[-1], np.nan, "sample 16383 is nan"),
        (4, np.s_[3, -1], np.nan, "electrode d is not finite"),
    ],
)
def test_a_zero_channel_or_a_last_nan_spoils_one_frame(channels, where, value, cause):
    scene = Scene(digitiser={"channels": channels})
    chain, made = chain_for(scene), list(frames(scene, 12))
    made[10].samples[where] = value
    *_, spoiled, after = (chain.process(frame.samples) for frame in made)
    assert spoiled.quality == Quality.BAD_FRAME
    assert cause in spoiled.fault
    assert after.quality == Quality.OK
    assert after.tune == pytest.approx(made[-1].tune, abs=2e-3)


RIVALS = {
    "coupled band": Scene(beam={"other_tune": 0.32, "coupling_db": 10}, trajectory=STILL),
    "coupled line": Scene(
        digitiser=TURNS, beam={"width": 0, "other_tune": 0.32, "coupling_db": 20}, trajectory=STILL
    ),
    "driven line": Scene(
        digitiser=TURNS,
        beam={"width": 0},
        trajectory=STILL,
        faults={"lines": [{"frequency": 0.32 * 5e6, "level_db": 40, "relative_to": "sideband"}]},
    ),
}


@every_estimator
@pytest.mark.parametrize("rival", RIVALS)
def test_a_stronger_rival_is_excluded_by_the_range_and_never_averaged_in(rival, estimator):
    assert_reads(0.3, track(RIVALS[rival], estimator, tune_range=(0.2, 0.31)))
    tunes, ok, _ = track(RIVALS[rival], estimator)
    assert (np.minimum(abs(tunes - 0.3), abs(tunes - 0.32))[ok] < 2e-3).all()


@every_estimator
def test_a_driven_line_beside_a_schottky_band_is_ignored(estimator):
    line = {"frequency": 7.305 * 5e6, "level_db": 20, "relative_to": "sideband"}
    assert_reads(0.3, track(Scene(trajectory=STILL, faults={"lines": [line]}), estimator))


def test_four_electrodes_with_f_rev_auto_read_as_well_as_a_clean_channel():
    digitiser = {"sample_rate": 29.75e6, "frame_length": 32768, "band": None}
    beam = {"f_rev": 6.013e6, "snr_db": -15}
    lines = [{"frequency": f, "level_db": 30, "relative_to": "sideband"} for f in (1.83e6, 7.91e6)]
    electrodes = Scene(
        digitiser=digitiser | {"channels": 4},
        beam=beam | {"harmonics_db": (50, 60)},
        pickup={"gain_error": 0.05},
        faults={"lines": lines},
    )

    def mean_error(scene, **settings):
        tunes, _, made = track(scene, "bayes", 330, **settings)
        return abs(tunes - [frame.tune for frame in made])[30:].mean()

    clean = mean_error(Scene(digitiser=digitiser, beam=beam))
    assert mean_error(electrodes, f_rev="auto") < 1.3 * clean


def test_no_f_rev_is_no_signal_and_says_why():
    scene = Scene()
    reading = chain_for(scene, f_rev="auto").process(next(frames(scene)).samples)
    assert reading.quality == Quality.NO_SIGNAL
    assert "no revolution harmonic found" in reading.fault


@every_estimator
def test_over_a_cycle_no_frame_without_a_sideband_in_the_band_is_ok(estimator):
    scene = Scene(
        beam={"f_rev": 4e6, "harmonics_db": (40,)},
        ramp={"start": 30},
        cycle={"extraction_frames": 40, "pause_frames": 20},
    )
    tunes, ok, made = track(scene, estimator, 460)
    present = np.array([frame.beam_on and frame.in_band for frame in made])
    assert sum(not frame.in_band for frame in made) > 50
    assert not ok[~present].any()
    assert ok[present].mean() > 0.8
    assert abs(tunes - [frame.tune for frame in made])[ok].max() < 5e-3


@needs_beam_data
def test_the_gsi_band_is_where_scipy_finds_it():
    samples, rate_hz, centre_hz = np.fromfile(GSI_FILE, "<c8"), 390625.0, 244.7789e6
    offsets_hz, density = scipy.signal.welch(samples, rate_hz, nperseg=2048, return_onesided=False)
    # No tune is known. This f_rev maps the whole recording to rising tunes, 0.25 at its centre.
    f_rev_hz = centre_hz / 244.25
    acquisition = Acquisition(
        sample_rate=rate_hz,
        center_frequency=centre_hz,
        frame_length=len(samples),
        segment_length=2048,
        f_rev=f_rev_hz,
        grid_bins=4096,
        flatten_floor=False,
    )
    x = FrontEnd(acquisition).process(samples).x
    grid_hz = (np.arange(4096) / 8192 - 0.25) * f_rev_hz
    peak_hz = offsets_hz[density.argmax()]
    ours = np.average(grid_hz, weights=x * (abs(grid_hz - peak_hz) < 1e4))
    theirs = np.average(offsets_hz, weights=density * (abs(offsets_hz - peak_hz) < 1e4))
    assert grid_hz[x.argmax()] == pytest.approx(peak_hz, abs=2 * rate_hz / 2048)
    assert ours == pytest.approx(theirs, abs=10)


@every_estimator
@needs_beam_data
def test_the_shoulder_of_a_real_anti_alias_filter_is_no_sideband(estimator):
    # At this f_rev the recording's only band falls among the masked tunes.
    digitiser = {
        "sample_rate": 390625,
        "center_frequency": 244.7789e6,
        "frame_length": 4096,
        "band": None,
    }
    chain = chain_for(Scene(digitiser=digitiser, beam={"f_rev": 1.958e6}), estimator)
    for frame in np.fromfile(GSI_FILE, "<c8").reshape(-1, 4096):
        assert chain.process(frame).quality != Quality.OK


@every_estimator
def test_a_roll_off_is_no_sideband_and_hides_none(estimator):
    faults = {"floor_db": (-60, -25, -6, *[0] * 35, -6, -25, -60)}
    assert not track(Scene(beam={"present": False}, faults=faults), estimator)[1].any()
    assert_reads(0.3, track(Scene(trajectory=STILL, faults=faults), estimator))


def test_a_gentle_resonance_keeps_its_whole_band():
    scene = Scene(faults={"floor_db": (-24, -12, 0, -12, -24)})
    front_end = FrontEnd(Acquisition(**scene.acquisition()))
    seen = [front_end.process(frame.samples).w[62:].astype(bool) for frame in frames(scene, 20)]
    assert np.mean(seen, axis=0)[-50:].mean() > 0.9
