"""Draw the manual's figures from the simulator. The displays' pictures are screenshots."""

import tempfile
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from estimators.bayes import BayesEstimator
from estimators.settings import Estimation
from preprocessing.front_end import FrontEnd
from preprocessing.settings import Acquisition
from schottky_tune import simulate
from schottky_tune.cli import main

ROOT = Path(__file__).resolve().parents[1]
DOCS = ROOT / "docs"
BLUE, ORANGE, GREY = "#0072b2", "#d55e00", "#777777"
MHZ = 1e6

RATE_HZ, F_REV_HZ, BAND_HZ, TUNE = 32e6, 5e6, (32.5e6, 42.5e6), 0.32
HARMONICS = (7, 8)
SIDES = [(harmonic, sign) for harmonic in HARMONICS for sign in (-1, 1)]


def spectra(frames, rate_hz, lowest_hz):
    """Analogue frequencies and each frame's power over the noise, in an upright Nyquist zone."""
    samples = np.array([frame.samples for frame in frames])
    length = samples.shape[1]
    power = np.abs(np.fft.rfft(samples * np.hanning(length))) ** 2
    zone_start_hz = lowest_hz // rate_hz * rate_hz
    return zone_start_hz + np.fft.rfftfreq(length, 1 / rate_hz), power / np.median(power.mean(0))


def coasting_spectra():
    frames = simulate(
        100,
        sample_rate=RATE_HZ,
        frame_length=32768,
        f_rev=F_REV_HZ,
        band=BAND_HZ,
        trajectory={"shape": "constant", "tune": TUNE},
        beam={"snr_db": -18, "harmonics_db": [25], "harmonic_width": 1e-3},
    )
    return spectra(frames, RATE_HZ, BAND_HZ[0])


def side_name(harmonic, sign):
    return f"{harmonic} {'+' if sign > 0 else '−'} q"


def panels(rows, columns=1, height=4.0, **options):
    figure = Figure(figsize=(8, height), layout="constrained")
    return figure, figure.subplots(rows, columns, **options)


def sidebands(frequencies_hz, power):
    figure, (one, mean) = panels(2, sharex=True, sharey=True)
    views = {"One frame of 1 ms": power[0], f"The mean of {len(power)} frames": power.mean(0)}
    for axes, (title, shown) in zip((one, mean), views.items(), strict=True):
        axes.plot(frequencies_hz / MHZ, 10 * np.log10(shown), color=BLUE, linewidth=0.5)
        axes.set_title(title, loc="left")
    for harmonic in HARMONICS:
        mean.text(harmonic * F_REV_HZ / MHZ, 27, f"harmonic {harmonic}", ha="center")
    for harmonic, sign in SIDES:
        place_mhz = (harmonic + sign * TUNE) * F_REV_HZ / MHZ
        mean.text(place_mhz, 7, side_name(harmonic, sign), ha="center", color=ORANGE)
    mean.set(xlim=np.divide(BAND_HZ, MHZ), ylim=(-5, 34), xlabel="Frequency in MHz")
    figure.supylabel("Power over the noise in dB", fontsize="medium")
    return figure


def folding(frequencies_hz, power):
    figure, rows = panels(len(SIDES) + 1, height=5.0, sharex=True)
    edges = np.linspace(0.03, 0.5, 236)
    tunes, sides = (edges[1:] + edges[:-1]) / 2, []
    for harmonic, sign in SIDES:
        distance = sign * (frequencies_hz / F_REV_HZ - harmonic)
        sums, _ = np.histogram(distance, edges, weights=power[0])
        sides.append(sums / np.histogram(distance, edges)[0])
    names = [side_name(*side) for side in SIDES]
    for axes, side, name in zip(rows, [*sides, np.mean(sides, 0)], [*names, "folded"], strict=True):
        axes.axvline(TUNE, color=GREY, linestyle=":")
        axes.plot(tunes, side, color=BLUE if name in names else ORANGE, linewidth=1)
        axes.set(ylabel=name, xlim=(0, 0.5), ylim=(0, 1.1 * np.max(sides)))
    rows[0].set_title("One frame: power over the noise on each side of a harmonic", loc="left")
    rows[-1].set_xlabel("Distance from the harmonic ÷ f_rev: the folded tune")
    return figure


def satellites():
    figure, pair = panels(1, 2, height=3.0, sharex=True, sharey=True)
    rate_hz, f_rev_hz, harmonic = 16.384e6, 5.9e6, 7  # as in both scenes
    scenes = {"chroma_-6": "A coasting beam", "bunched_3e-3_high": "A bunch, with Qs = 0.003"}
    for axes, (scene, title) in zip(pair, scenes.items(), strict=True):
        frames = simulate(30, tracked=scene, beam={"snr_db": 0})
        frequencies_hz, power = spectra(frames, rate_hz, 37e6)
        axes.axvline(TUNE, color=GREY, linestyle=":")
        tunes = harmonic - frequencies_hz / f_rev_hz
        axes.plot(tunes, 10 * np.log10(power.mean(0)), color=BLUE, linewidth=0.8)
        axes.set(xlim=(TUNE - 0.025, TUNE + 0.025), xlabel="Folded tune")
        axes.set_title(title, loc="left")
    pair[0].set(ylim=(-3, None), ylabel="Power over the noise in dB")
    return figure


def ramp():
    figure, (lines, counts) = panels(2, height=5.0, sharex=True, height_ratios=(3, 1))
    f_rev_mhz = np.linspace(4, 7.5, 2000)
    places = np.outer(f_rev_mhz, [n + sign * TUNE for n in range(4, 12) for sign in (-1, 1)])
    lines.plot(f_rev_mhz, places, color=GREY, linewidth=1)
    for (low, high), colour in (((34, 42), BLUE), ((37, 40), ORANGE)):
        lines.axhspan(low, high, color=colour, alpha=0.2, label=f"{low} to {high} MHz")
        counts.plot(f_rev_mhz, ((low < places) & (places < high)).sum(1), color=colour)
    lines.set(ylim=(32, 44), ylabel="Sidebands' frequencies in MHz")
    lines.legend(loc="lower right", framealpha=1)
    counts.set(xlim=(4, 7.5), yticks=range(6), xlabel="f_rev in MHz", ylabel="In the band")
    return figure


def likelihood():
    """Of the last of 40 frames of the reference signal at −20 dB."""
    acquisition = Acquisition(sample_rate=16e6, f_rev=F_REV_HZ, band=(35e6, 37.5e6))
    front_end = FrontEnd(acquisition)
    estimator = BayesEstimator(acquisition, Estimation())
    for frame in simulate(40, seed=4, beam={"snr_db": -20}):
        spectrum = front_end.process(frame.samples, None, advice=estimator.advice)
        ratios = estimator.model.evaluate(spectrum, estimator.tracker.belief, 1).copy()
        estimator.update(spectrum)
    views = {
        "Power ÷ floor": spectrum.x / np.where(spectrum.w > 0, spectrum.w, np.nan),
        "Λ": ratios,
        "Posterior": estimator.posterior(),
    }
    figure, rows = panels(len(views), height=4.5, sharex=True)
    for axes, (name, values) in zip(rows, views.items(), strict=True):
        axes.axvline(frame.tune, color=GREY, linestyle=":")
        axes.plot(np.arange(len(values)) / len(values) / 2, values, color=BLUE, linewidth=0.8)
        axes.set(ylabel=name, xlim=(0.05, 0.48))
    rows[0].set_title("One frame at −20 dB. The dotted line is the true tune", loc="left")
    rows[-1].set_xlabel("Folded tune")
    return figure


def shapes():
    drive = {"kind": "noise", "tunes": [0.323, 0.335], "level_db": 15}
    beams = {
        "Hollow": {"distribution": "hollow"},
        "Space charge": {"space_charge": 4e-3},
        "Driven beside the tune": {"synchrotron_tune": 5e-4, "drive": drive},
    }
    figure, row = panels(1, len(beams), height=2.8, sharex=True)
    for axes, (title, beam) in zip(row, beams.items(), strict=True):
        trajectory = {"shape": "constant", "tune": TUNE}
        frames = simulate(300, trajectory=trajectory, beam=beam | {"snr_db": -5})
        frequencies_hz, power = spectra(frames, 16e6, 35e6)
        axes.axvline(TUNE, color=GREY, linestyle=":")
        axes.plot(frequencies_hz / F_REV_HZ - 7, power.mean(0), color=BLUE, linewidth=1)
        axes.set(xlim=(TUNE - 0.015, TUNE + 0.02), ylim=(0, None), xlabel="Folded tune")
        axes.set_title(title, loc="left")
    row[0].set_ylabel("Mean power ÷ floor")
    return figure


def inspect_plot(simulate_options):
    """What the walkthrough's first commands draw."""
    with tempfile.TemporaryDirectory() as folder:
        recording = str(Path(folder) / "injection.npy")
        picture = str(DOCS / "inspect.png")
        assert main(["simulate", "--out", recording, *simulate_options]) == 0
        assert main(["inspect", recording, "--sample-rate", "32e6", "--plot", picture]) == 0


def replay_plot(picture, file_name, simulate_options, replay_options=()):
    """What a tutorial's commands draw."""
    with tempfile.TemporaryDirectory() as folder:
        recording = str(Path(folder) / file_name)
        assert main(["simulate", "--out", recording, *simulate_options]) == 0
        assert main(["replay", recording, "--plot", str(DOCS / picture), *replay_options]) == 0


if __name__ == "__main__":
    coasting = coasting_spectra()
    figures = {
        "sidebands": sidebands(*coasting),
        "folding": folding(*coasting),
        "satellites": satellites(),
        "ramp": ramp(),
        "likelihood": likelihood(),
        "shapes": shapes(),
    }
    for name, figure in figures.items():
        figure.savefig(DOCS / f"{name}.png", dpi=100)
    ring = ["--config", str(ROOT / "config/medical-ring.yaml")]
    inspect_plot([*ring, "--frames", "50"])
    replay_plot("replay.png", "beam.npz", ["--frames", "200", "--snr", "-15"])
    replay_plot("walkthrough.png", "cycle.h5", [*ring, "--frames", "640"], ring)
