"""f_rev from the signal is right or refused."""

import numpy as np
import pytest

from preprocessing.errors import NoSignal
from preprocessing.f_rev.comb_choice import best_combs
from preprocessing.f_rev.combs import Comb
from preprocessing.front_end import FrontEnd
from preprocessing.settings import Acquisition
from schottky_tune.simulation import Scene, frames

F_REV = 6.013e6
BPM = {"sample_rate": 29.75e6, "frame_length": 32768, "band": None, "channels": 4}
ONE = BPM | {"channels": 1}
THIRD = {"shape": "flat_top", "tune": 1 / 3}


def lines(*megahertz):
    return {"lines": [{"frequency": 1e6 * value, "level_db": 65} for value in megahertz]}


def scene_with(digitiser=BPM, faults=None, **parts):
    beam = {"f_rev": F_REV, "harmonics_db": (35, 55)} | parts.pop("beam", {})
    faults = lines(2.31, 4.07, 10.9) if faults is None else faults
    return Scene(
        digitiser=digitiser, beam=beam, faults=faults, pickup={"gain_error": 0.05}, **parts
    )


def search(scene, count=8, **settings):
    """Each frame's error in Hz (NaN where refused), and the refusals."""
    front_end = FrontEnd(Acquisition(**scene.acquisition() | {"f_rev": "auto"} | settings))
    errors, refusals = [], []
    for frame in frames(scene, count, seed=3):
        try:
            errors.append(abs(front_end.process(frame.samples).f_rev_hz - frame.f_rev_hz))
        except NoSignal as refusal:
            errors.append(np.nan)
            refusals.append(str(refusal))
    return np.array(errors), refusals


FOUND = {
    "second harmonic strongest, under stronger lines": scene_with(),
    "one channel": scene_with(ONE),
    "one channel at the third integer": scene_with(ONE, trajectory=THIRD, beam={"snr_db": 0}),
    "a clock with more harmonics": scene_with(faults=lines(2.5, 5, 7.5, 10, 12.5)),
    "a line half way between harmonics": scene_with(faults=lines(1.5e-6 * F_REV)),
    "a line ten bins from a harmonic": scene_with(faults=lines(6.022)),
    "one harmonic and its sidebands": scene_with(beam={"f_rev": 7.6e6}),
    "a mirrored zone": scene_with(ONE | {"band": (44.625e6, 59.5e6)}, lines(50.1)),
    "IQ": scene_with({"center_frequency": 38e6, "band": None}, lines(35.1)),
    "many harmonics": scene_with(ONE, beam={"f_rev": 0.31e6, "width": 5e-3}),
}


@pytest.mark.parametrize("name", FOUND)
def test_f_rev_is_found_to_a_fiftieth_of_a_bin(name):
    assert search(FOUND[name])[0].max() < 18


def test_harmonics_outside_the_band_count():
    assert search(scene_with(), band=(3.1e6, 5.9e6))[0].max() < 18


def test_sidebands_forbid_taking_a_lone_second_harmonic_for_the_first():
    errors, _ = search(scene_with(beam={"harmonics_db": (-100, 55)}))
    assert not (errors > 18).any()


def test_a_coasting_beams_broad_harmonics_are_averaged_over_frames():
    errors, _ = search(scene_with(beam={"harmonic_width": 5e-4}), 40)
    assert errors[16:].mean() < 250


@pytest.mark.parametrize("digitiser", [BPM, ONE | {"band": (29.75e6, 44.625e6)}])
def test_a_ramp_is_followed_through_its_start_and_end(digitiser):
    ramp = {"start": 5, "frames": 30, "f_rev_end": 4.33e6}
    assert search(scene_with(digitiser, {}, beam={"f_rev": 4e6}, ramp=ramp), 40)[0].max() < 300


REFUSED = {
    "noise": scene_with(faults={}, beam={"present": False}),
    "lines without beam": scene_with(beam={"present": False}),
    "lines and sidebands": scene_with(beam={"harmonics_db": ()}),
    "sidebands of the third integer": scene_with(ONE, trajectory=THIRD, beam={"harmonics_db": ()}),
    "a clock and sidebands": scene_with(faults=lines(2.5, 5, 7.5, 10), beam={"harmonics_db": ()}),
    "one harmonic of unknown number": Scene(beam={"harmonics_db": (50,)}),
}


@pytest.mark.parametrize("name", REFUSED)
def test_without_proof_no_f_rev_is_given(name):
    _, refusals = search(REFUSED[name], 15)
    assert len(refusals) == 15
    assert all("no revolution harmonic found" in refusal for refusal in refusals)


def test_a_range_fixes_the_harmonic_number_only_if_it_is_narrow():
    scene = REFUSED["one harmonic of unknown number"]
    assert search(scene, f_rev_range=(4.8e6, 5.2e6))[0].max() < 5
    _, refusals = search(scene, f_rev_range=(4e6, 6e6))
    assert len(refusals) == 8
    assert "ambiguous" in refusals[0]


def test_two_combs_without_sidebands_are_ambiguous_until_one_is_notched():
    scene = scene_with(faults=lines(5.1, 10.2), beam={"snr_db": -60})
    errors, refusals = search(scene)
    assert np.isnan(errors).all()
    assert "ambiguous" in refusals[0]
    assert search(scene, notches=(5.1e6, 10.2e6))[0].max() < 18


@pytest.mark.parametrize(("sidebands", "winner"), [(6, 5000), (4, 2500)])
def test_half_the_spacing_needs_far_more_sidebands(sidebands, winner):
    whole = Comb(5000, 1e-3, 3, 0, 0, 0, 1e-8, 3, 1e10, 7, sidebands, 1e-8, 1e8)
    half = whole._replace(spacing=2500, holes=2, missing_below=3, missing=3, sidebands=7)
    best = best_combs([whole, half], None, is_mixed=False, has_range=False)
    assert [comb.spacing for comb in best] == [winner]


def test_an_old_f_rev_is_not_kept_once_the_beam_has_gone():
    faults = lines(2.31, 6.03) | {"gaps": [{"start": 4, "frames": 4}]}
    errors, _ = search(scene_with(faults=faults), 12)
    assert np.isnan(errors).tolist() == [False] * 4 + [True] * 4 + [False] * 4


def test_a_jump_of_f_rev_is_no_ramp():
    front_end, samples = FrontEnd(Acquisition(**Scene().acquisition())), next(frames(Scene()))[0]
    assert [front_end.process(samples, hz).smear for hz in (5e6, 5e6, 6e6, 6e6)] == [0] * 4
