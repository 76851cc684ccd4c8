"""Kicks and bunch-by-bunch records give the right tune, or say what is missing.

Each case writes one small input into `folder` and returns (arguments after `replay`, expected).
A float is the tune: the exit status is 0, and the last frame is OK and within 1e-3 of it.
A string is a word that the output must hold, in any case, outside the file's own path,
while no frame is OK.
"""

import csv
from pathlib import Path

import numpy as np
import pytest

from schottky_tune.cli import main

TUNE = 0.31
LHC_F_REV_HZ = 11245.5

RECORD = ["--turn-by-turn"]


def _line(tune, turns=8192, phase=1.0):
    return np.cos(2 * np.pi * tune * np.arange(turns) + phase)


def _positions(tune=TUNE, turns=8192, noise=0.05, phase=1.0, seed=0):
    return _line(tune, turns, phase) + noise * np.random.default_rng(seed).normal(size=turns)


def _text(folder, name, header, rows):
    path = Path(folder) / name
    path.write_text(header + "\n".join(rows) + "\n", encoding="utf-8")
    return str(path)


def _npy(folder, samples):
    path = Path(folder) / "signal.npy"
    np.save(path, samples)
    return str(path)


def _mat(folder, variables, **options):
    from scipy.io import savemat

    path = Path(folder) / "signal.mat"
    savemat(path, variables, **options)
    return str(path)


def _noise(count, seed=0):
    return np.random.default_rng(seed).normal(size=count)


def _coloured(turns, power):
    """Noise whose spectrum is `power`, a function of the tune."""
    gain = np.sqrt(power(np.fft.rfftfreq(turns)))
    return np.fft.irfft(np.fft.rfft(_noise(turns)) * gain, turns)


def _band(turns, half_width, height):
    return _coloured(turns, lambda q: 1 + height / (1 + ((q - TUNE) / half_width) ** 2))


def _kick(turns, lifetime):
    return np.exp(-0.5 * (np.arange(turns) / lifetime) ** 2) * _line(TUNE, turns)


def _bunches(turns, bunches, mode, turn_step=1):
    """Turns x bunches of one coupled-bunch mode, in a digitiser's counts."""
    arrivals = turn_step * np.arange(turns)[:, None] + np.arange(bunches) / bunches
    wave = 200 * np.cos(2 * np.pi * (mode + TUNE) * arrivals)
    return (wave + 5 * _noise(wave.shape)).astype(np.int16)


def _sdds(folder, parameters, arrays):
    """Both are {name: (type, value or values)}."""
    rows = [f"&parameter name={name}, type={kind}, &end" for name, (kind, _) in parameters.items()]
    rows += [f"&array name={name}, type={kind}, &end" for name, (kind, _) in arrays.items()]
    rows += ["&data mode=ascii, &end", "!page number 1"]
    rows += [str(value) for _, value in parameters.values()]
    for _, values in arrays.values():
        rows += [str(len(values)), " ".join(map(str, values))]
    return _text(folder, "signal.sdds", "SDDS1\n", rows)


# Inputs that invite a wrong tune


def mains_comb(folder):
    """Mains harmonics lie over the band, and each is a sharper line than the tune."""
    turns = 40 * 2048
    random = np.random.default_rng(3)
    samples = _band(turns, 2e-3, 30)
    for harmonic in range(55, 80):
        phase = random.uniform(0, 2 * np.pi)
        samples += random.uniform(0.3, 1) * _line(50 * harmonic / LHC_F_REV_HZ, turns, phase)
    rates = ["--sample-rate", str(LHC_F_REV_HZ), "--f-rev", str(LHC_F_REV_HZ)]
    return [_npy(folder, samples.astype(np.float32)), *rates, "--frame-length", "2048"], TUNE


def steady_line_beside_a_kick(folder):
    """A line stands before the kick, 10 dB over the tune."""
    age = np.arange(1024) - 300
    kick = (age >= 0) * np.exp(-np.abs(age) / 200) * _line(TUNE, 1024)
    return [_npy(folder, _line(0.458, 1024) + kick + 0.01 * _noise(1024)), *RECORD], "tune_range"


def turns_by_bunches(folder):
    """With each turn as a frame, the mode's number over the bunches' would be a tune."""
    return [_npy(folder, _bunches(512, 936, mode=100)), *RECORD], "--dataset"


def two_bunches_stated(folder):
    """Two bunches take turns, and the file says so."""
    positions = _positions(TUNE / 2, 2048).round(4)
    path = _sdds(folder, {"nbBunchesInRing": ("short", 2)}, {"positions": ("float", positions)})
    return [path, *RECORD], "nbBunchesInRing"


def bunches_in_one_run(folder):
    """Every bunch of each turn in one flat run, with their number beside it."""
    variables = {"data": _bunches(512, 184, mode=20).reshape(-1, 1), "ring_size": 184}
    return [_mat(folder, variables), *RECORD], "ring_size"


def skipped_turns_in_at_turn(folder):
    """Every second turn, which would give 0.38."""
    rows = (f"{2 * i},{value:.5f}" for i, value in enumerate(_positions(turns=4000)[::2]))
    return [_text(folder, "signal.csv", "at_turn,x\n", rows), *RECORD], "at_turn"


# A clear tune in a whole record


def kick_that_decoheres(folder):
    """A kick fades, and comes back twice, a little off its tune."""
    turns = np.arange(1000)
    samples = _kick(1000, 35) + 2e-3 * _noise(1000)
    for height, middle, length, shift, phase in (
        (0.1, 200, 40, 3e-3, 3),
        (0.07, 380, 80, -3e-3, 0),
    ):
        envelope = height * np.exp(-0.5 * ((turns - middle) / length) ** 2)
        samples += envelope * _line(TUNE + shift, 1000, phase)
    return [_npy(folder, samples), *RECORD], TUNE


def kick_early_in_a_long_record(folder):
    """The kick is 100 times the noise, and is over in 100 turns of 10,000."""
    return [_npy(folder, _kick(10000, 30) + 0.01 * _noise(10000)), *RECORD], TUNE


def noise_like_band_in_one_frame(folder):
    """No second frame will come."""
    return [_npy(folder, _band(2731, 3e-3, 60)), *RECORD], TUNE


def line_beside_orbit_noise(folder):
    """The slope of slow orbit noise is higher than a 23 dB line."""
    turns = 4 * 4096
    samples = _coloured(turns, lambda q: 1 + 1e5 * np.exp(-q / 8e-3)) + 0.5 * _line(TUNE, turns)
    return [_npy(folder, samples), *RECORD, "--frame-length", "4096"], TUNE


def hundred_clean_turns(folder):
    """Few turns, but 40 dB over the noise."""
    return [_npy(folder, _positions(turns=100, noise=0.01)), *RECORD], TUNE


def deep_on_one_frame(folder):
    """The network alone wants more than one frame."""
    return [_npy(folder, _positions(turns=2000)), *RECORD, "--estimator", "deep"], TUNE


# A setting hides the tune


def coherent_line_at_two_samples_a_turn(folder):
    """The line is removed as interference, and --turn-by-turn is refused at this rate."""
    rates = ["--sample-rate", "720e3", "--f-rev", "360e3"]
    return [_npy(folder, _positions(TUNE / 2, 2048)), *rates], "remove_lines"


def tune_under_the_mask(folder):
    """The mask cuts the range that was asked for."""
    path = _npy(folder, _positions(0.02, 2000))
    return [path, *RECORD, "--tune-range", "0.01:0.1"], "low_tune_mask"


# Less usual forms of common formats


def sdds_array_per_monitor(folder):
    """An SPS layout that has no `timestamp`."""
    turns = 1024
    parameters = {
        "timestampSecond": ("long", 1300000000),
        "nbOfMonitors": ("long", 2),
        "nbOfTurns": ("long", turns),
    }
    arrays = {
        "MonNames": ("string", ["BPH1/H", "BPV1/V"]),
        "MonPlanes": ("long", [0, 1]),
        "BPH1/H": ("double", _positions(turns=turns).round(5)),
        "BPV1/V": ("double", _positions(0.22, turns).round(5)),
    }
    return [_sdds(folder, parameters, arrays), *RECORD, "--dataset", "BPH1/H"], TUNE


CASES = {
    name: function
    for name, function in list(globals().items())
    if getattr(function, "__module__", None) == __name__ and not name.startswith("_")
}


@pytest.mark.parametrize("name", CASES)
def test_record(name, tmp_path, capsys):
    arguments, expected = CASES[name](tmp_path)
    status = main(["replay", *arguments, "--out", str(tmp_path / "results.csv")])
    output = "".join(capsys.readouterr()).replace(str(tmp_path), "")
    if isinstance(expected, str):
        assert expected.lower() in output.lower()
        assert "Tune of the OK frames" not in output
        return
    assert status == 0, output
    with (tmp_path / "results.csv").open() as file:
        *_, last = csv.DictReader(file)
    assert (last["quality"], float(last["tune"])) == ("OK", pytest.approx(expected, abs=1e-3))
