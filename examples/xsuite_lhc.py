"""Track an LHC bunch with Xsuite, and read its tune from the Schottky signal at 4.8 GHz.

The ring and the bunch have the parameters of Xsuite's Schottky monitor example: protons at
injection, in a one-turn map. It needs `pip install xsuite`, and takes a few minutes.
"""

import numpy as np
import xpart
import xtrack

from schottky_tune import Quality, TuneMonitor

TUNE = 0.27
CIRCUMFERENCE = 26658.8832
PICKUP_HARMONIC = 427_725
PARTICLES, FRAMES, TURNS_PER_FRAME = 1000, 100, 4096
TURNS_PER_CALL = 128  # Xsuite records every coordinate of every particle, which fills the memory
SETTLING_FRAMES = 30
SNRS_DB = (10, 0, -7, -10)


def track_bunch() -> tuple[np.ndarray, dict[str, float]]:
    """Noiseless frames of one IQ sample a turn, and the settings that read them."""
    ring = xtrack.LineSegmentMap(
        length=CIRCUMFERENCE,
        qx=TUNE,
        qy=0.295,
        dqx=15,
        dqy=15,
        momentum_compaction_factor=3.225e-4,
        longitudinal_mode="nonlinear",
        voltage_rf=4e6,
        frequency_rf=400e6,
        phase_rf=np.pi,
    )
    line = xtrack.Line(elements=[ring])
    line.particle_ref = xtrack.Particles(mass0=xtrack.PROTON_MASS_EV, energy0=450e9)
    line.build_tracker()
    np.random.seed(0)  # noqa: NPY002 - Xsuite draws from the global generator
    bunch = xpart.generate_matched_gaussian_bunch(
        line=line, num_particles=PARTICLES, nemitt_x=1.5e-6, nemitt_y=1.5e-6, sigma_z=0.07
    )
    samples = []
    for _ in range(FRAMES * TURNS_PER_FRAME // TURNS_PER_CALL):
        bunch.at_turn[:] = 0  # the record starts at turn 0
        line.track(bunch, num_turns=TURNS_PER_CALL, turn_by_turn_monitor=True)
        seen = line.record_last_track
        # A particle that is zeta ahead of the bunch's centre leads the harmonic by this phase.
        phases = 2 * np.pi * PICKUP_HARMONIC * seen.zeta / CIRCUMFERENCE
        samples.append((seen.x * np.exp(1j * phases)).sum(axis=0))
    f_rev = float(line.particle_ref.beta0[0]) * 299_792_458 / CIRCUMFERENCE
    settings = {
        "sample_rate": f_rev,
        "f_rev": f_rev,
        "center_frequency": PICKUP_HARMONIC * f_rev,
        "frame_length": TURNS_PER_FRAME,
    }
    return np.reshape(samples, (FRAMES, TURNS_PER_FRAME)), settings


def report(frames: np.ndarray, settings: dict[str, float], snr_db: float, estimator: str) -> None:
    """The SNR is one sideband over the noise in f_rev / 2, and so both over all the noise."""
    noise = np.random.default_rng(0).standard_normal((*frames.shape, 2)) @ [1, 1j] / np.sqrt(2)
    monitor = TuneMonitor(**settings, estimator=estimator)
    noisy = 10 ** (snr_db / 20) * frames / frames.std() + noise
    readings = [monitor.process(frame) for frame in noisy][SETTLING_FRAMES:]
    errors = [abs(reading.tune - TUNE) for reading in readings if reading.quality == Quality.OK]
    accuracy = f", with a mean error of {np.mean(errors):.1e}" if errors else ""
    print(f"{estimator}, {snr_db:+3.0f} dB: {len(errors)} of {len(readings)} frames OK{accuracy}")


if __name__ == "__main__":
    tracked = track_bunch()
    for estimator in ("bayes", "deep"):
        for snr_db in SNRS_DB:
            report(*tracked, snr_db, estimator)
