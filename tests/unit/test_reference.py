"""The beam-off reference: capture, storage and use in absolute frequency."""

import numpy as np
import pytest

from preprocessing.errors import InputError, NoSignal
from preprocessing.front_end import FrontEnd
from preprocessing.interference.reference import ReferenceSpectrum
from preprocessing.settings import Acquisition
from schottky_tune.simulation import Scene, frames

# A hump that looks just like a sideband, and a tone.
FAULTS = {
    "lines": [
        {"frequency": 36e6, "level_db": 5, "relative_to": "sideband", "width": 1e4},
        {"frequency": 37e6, "level_db": 40},
    ]
}
BEAM_OFF = Scene(beam={"present": False}, faults=FAULTS)
TUNES = np.arange(1024) / 2048


def front_end_for(**settings):
    return FrontEnd(Acquisition(**BEAM_OFF.acquisition() | settings))


def mean_power(front_end, scene, f_rev_hz=None, count=60):
    spectra = [front_end.process(frame.samples, f_rev_hz) for frame in frames(scene, count, seed=5)]
    x, w = sum(s.x for s in spectra), sum(s.w for s in spectra)
    smoothed = (np.convolve(values, np.ones(9), "same") for values in (x, w + 1e-9))
    return np.divide(*smoothed)


@pytest.fixture(scope="module")
def reference():
    front_end = front_end_for()
    front_end.capture_reference(128)
    for frame in frames(BEAM_OFF, 128):
        assert front_end.capturing_reference
        assert front_end.reference is None
        front_end.process(frame.samples)
    assert not front_end.capturing_reference
    return front_end.reference


def test_a_saved_reference_removes_a_hump_at_any_f_rev_and_keeps_the_sideband(reference, tmp_path):
    path = tmp_path / "beam-off"
    reference.save(path)
    assert list(tmp_path.iterdir()) == [path]
    scene = Scene(beam={"f_rev": 5.05e6}, trajectory={"shape": "constant"}, faults=FAULTS)
    assert TUNES[mean_power(front_end_for(), scene, 5.05e6).argmax()] == pytest.approx(
        36 / 5.05 - 7, abs=2e-3
    )
    front_end = front_end_for(reference_spectrum=path)
    front_end.reset()
    power = mean_power(front_end, scene, 5.05e6)
    assert TUNES[power.argmax()] == pytest.approx(0.3, abs=1e-3)
    assert power[abs(TUNES - 0.3) > 0.01].max() < 1.35


def test_the_references_own_noise_is_smoothed_away_and_its_tone_is_hidden(reference):
    gain, is_line = reference.correction(reference.frequencies_hz)
    quiet = abs(reference.frequencies_hz - 35.4e6) < 3e5
    assert gain[quiet].std() < 0.25 * reference.power[quiet].std() / reference.power[quiet].mean()
    assert reference.frequencies_hz[is_line] == pytest.approx(37e6, abs=2e4)
    assert is_line.any()


def test_it_serves_another_frame_length_and_a_narrower_band(reference):
    scene = BEAM_OFF.model_copy(
        update={"digitiser": Scene(digitiser={"frame_length": 8192}).digitiser}
    )
    front_end = front_end_for(frame_length=8192, band=(35.5e6, 37.2e6))
    front_end.set_reference(reference)
    assert mean_power(front_end, scene)[abs(TUNES - 0.2) < 0.02].max() < 1.4


def test_capture_goes_on_while_no_f_rev_is_found():
    front_end = front_end_for(f_rev="auto")
    front_end.capture_reference(16)
    for frame in frames(BEAM_OFF, 16):
        with pytest.raises(NoSignal):
            front_end.process(frame.samples)
    assert front_end.reference is not None


def test_a_short_capture_or_another_band_is_refused(reference):
    front_end = front_end_for(band=(33e6, 36e6))
    with pytest.raises(InputError, match="16 frames"):
        front_end.capture_reference(3)
    with pytest.raises(InputError, match="covers"):
        front_end.set_reference(reference)
    assert front_end.reference is None


GOOD = {"reference_version": 1, "frequencies_hz": [1, 2], "power": [1, 1], "averages": 20}


@pytest.mark.parametrize(
    ("arrays", "cause"),
    [
        (GOOD | {"reference_version": 2}, "format version 2"),
        ({"samples": [1, 2]}, "no reference spectrum"),
        (GOOD | {"power": np.array([{}, {}])}, "damaged"),
        (GOOD | {"power": [1, np.nan]}, "positive power"),
        (GOOD | {"frequencies_hz": [2, 1]}, "rising"),
    ],
)
def test_a_foreign_or_newer_file_is_refused(arrays, cause, tmp_path):
    np.savez(tmp_path / "file.npz", **arrays)
    with pytest.raises(InputError, match=cause):
        ReferenceSpectrum.load(tmp_path / "file.npz")


def test_a_missing_or_cut_file_is_refused(reference, tmp_path):
    path = tmp_path / "file.npz"
    with pytest.raises(InputError, match="cannot read"):
        ReferenceSpectrum.load(path)
    reference.save(path)
    path.write_bytes(path.read_bytes()[:-100])
    with pytest.raises(InputError, match="damaged"):
        ReferenceSpectrum.load(path)
