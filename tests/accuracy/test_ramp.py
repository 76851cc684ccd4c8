"""A ramp of f_rev is taken out of each frame, and what stands still in Hz is still removed."""

import numpy as np
import pytest

from preprocessing.front_end import FrontEnd
from preprocessing.interference.reference import ReferenceSpectrum
from preprocessing.settings import Acquisition
from schottky_tune import Quality, TuneMonitor
from schottky_tune.simulation import Scene, frames

TUNE = 0.32
ODD_ZONE = {"band": (32.2e6, 39.8e6)}
EVEN_ZONE = {"band": (40.2e6, 47.8e6)}
IQ = ODD_ZONE | {"center_frequency": 36e6, "sample_rate": 8e6, "frame_length": 8192}
STEP_HZ = 1e4  # per frame: it sweeps the band's top by 90 bins
SETTLED = 15  # frames


def ramp(count, digitiser=ODD_ZONE, step_hz=STEP_HZ, faults=None, **beam):
    scene = Scene(
        digitiser=digitiser,
        beam={"f_rev": 4.5e6, "width": 1e-3} | beam,
        trajectory={"shape": "constant", "tune": TUNE},
        ramp={"f_rev_end": beam.get("f_rev", 4.5e6) + 100 * step_hz, "frames": 100},
        faults=faults or {},
    )
    return scene.acquisition(), list(frames(scene, count, seed=7))


def spectra(settings, made, **more):
    front_end = FrontEnd(Acquisition(**settings | more))
    return [front_end.process(frame.samples, frame.f_rev_hz) for frame in made]


def tunes_of(spectrum):
    harmonics = spectrum.first_harmonic + spectrum.resolution * np.arange(len(spectrum.power))
    return np.abs(harmonics - np.rint(harmonics))


def line_width(spectrum):
    offsets = np.arange(1024) / 2048 - TUNE
    power = (spectrum.x - spectrum.w) * (np.abs(offsets) < 0.02)
    return np.sqrt(np.average(offsets**2, weights=power))


def measure(settings, made, f_revs_hz=None):
    """The share of frames that are OK, and their mean error."""
    monitor = TuneMonitor(**settings)
    f_revs_hz = [frame.f_rev_hz for frame in made] if f_revs_hz is None else f_revs_hz
    readings = list(map(monitor.process, (frame.samples for frame in made), f_revs_hz))[SETTLED:]
    errors = [abs(reading.tune - TUNE) for reading in readings if reading.quality == Quality.OK]
    return len(errors) / len(readings), np.mean(errors or np.nan)


@pytest.mark.parametrize("step_hz", [STEP_HZ, -STEP_HZ])
@pytest.mark.parametrize("digitiser", [ODD_ZONE, EVEN_ZONE, IQ, IQ | {"frame_period": 3e-3}])
def test_a_swept_line_becomes_as_sharp_as_a_steady_one(digitiser, step_hz):
    settings, made = ramp(3, digitiser, step_hz, width=0, snr_db=10)
    swept, _, sharp = spectra(settings, made, remove_lines=False)
    near = np.abs(tunes_of(sharp) - TUNE) < 2 * sharp.resolution
    around = np.abs(tunes_of(sharp) - TUNE) < 0.03
    assert sharp.power[near].sum() > 0.9 * (sharp.power[around] - 1).sum()
    assert sharp.power.max() > 10 * swept.power.max()
    assert sharp.smear < 1e-6


def test_a_ramp_that_stays_in_is_reported_as_smear():
    settings, made = ramp(3, width=0, snr_db=10)
    spectrum = spectra(settings, made, segment_length=4096)[-1]
    assert spectrum.smear == pytest.approx(line_width(spectrum), rel=0.15)


def test_noise_stays_flat_beside_tones_notches_and_a_reference(tmp_path):
    lines = [{"frequency": hz, "level_db": 50} for hz in (33.1e6, 35.77e6, 38.93e6)]
    hump = {"frequency": 37e6, "level_db": 35, "width": 4e4}
    notched = {"frequency": 34.5e6, "level_db": 35, "width": 2e3}
    settings, made = ramp(70, faults={"lines": [*lines, hump, notched]}, present=False)
    front_end = FrontEnd(Acquisition(**settings))
    front_end.capture_reference(40)
    for frame in made[:40]:
        front_end.process(frame.samples, frame.f_rev_hz)
    taken = front_end.reference
    is_hump = np.abs(taken.frequencies_hz - 37e6) < 3e5
    only_hump = np.where(is_hump, taken.power, np.median(taken.power))
    ReferenceSpectrum(taken.frequencies_hz, only_hump, taken.averages).save(tmp_path / "off.npz")

    more = {"notches": [34.5e6], "notch_width": 4e4, "reference_spectrum": tmp_path / "off.npz"}
    seen = spectra(settings, made[40:], **more)[5:]
    power = sum(spectrum.power * spectrum.weight for spectrum in seen)[:7760].reshape(-1, 40)
    weight = sum(spectrum.weight for spectrum in seen)[:7760].reshape(-1, 40)
    assert power.sum(axis=1) / weight.sum(axis=1) == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize("f_rev_error", [0, 1e-4])
def test_strong_harmonics_are_subtracted(f_rev_error):
    settings, made = ramp(6, harmonics_db=[85], snr_db=-60)
    made = [frame._replace(f_rev_hz=frame.f_rev_hz * (1 + f_rev_error)) for frame in made]
    swept, *_, last = spectra(settings, made, flatten_floor=False)
    assert swept.power.max() > 1e6
    assert last.power.max() < 30


@pytest.mark.parametrize("channels", [1, 2, 4])
def test_the_tune_is_sharp_on_a_ramp(channels):
    share_ok, error = measure(*ramp(50, ODD_ZONE | {"channels": channels}))
    assert share_ok > 0.9
    assert error < 5e-5


def test_a_ramp_is_taken_out_with_f_rev_from_the_signal():
    settings, made = ramp(50, f_rev=3e6, harmonics_db=[50])
    share_ok, error = measure(settings, made, [0.0] * len(made))
    assert share_ok > 0.9
    assert error < 5e-5


@pytest.mark.parametrize(
    "readback",
    [
        lambda true_hz: true_hz + np.random.default_rng(0).normal(0, 2e3, len(true_hz)),
        lambda true_hz: np.repeat(true_hz[::3], 3),
        lambda true_hz: np.floor(true_hz / 1.5e4) * 1.5e4,
    ],
    ids=["noisy", "held", "coarse"],
)
def test_a_rough_readback_is_not_trusted_for_the_ramp(readback):
    settings, made = ramp(30)
    front_end = FrontEnd(Acquisition(**settings))
    steps_hz = []
    for frame, f_rev_hz in zip(made, readback(np.array([f.f_rev_hz for f in made])), strict=True):
        front_end.process(frame.samples, f_rev_hz)
        steps_hz.append(front_end.ramp.step_hz)
    assert not any(steps_hz[8:])


def test_satellites_and_widths_come_back_on_a_ramp():
    settings, made = ramp(50, snr_db=0, width=2e-3, lower_width=3e-3, synchrotron_tune=2e-3)
    monitor = TuneMonitor(**settings, average_time=0.0256)
    for frame in made:
        monitor.process(frame.samples, frame.f_rev_hz)
    average = monitor.average
    assert average.synchrotron_tune.value == pytest.approx(2e-3, rel=0.03)
    assert average.lower_width.value == pytest.approx(3e-3, rel=0.1)
    assert average.upper_width.value == pytest.approx(2e-3, rel=0.1)
