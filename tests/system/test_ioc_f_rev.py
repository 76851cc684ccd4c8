"""An f_rev PV that is late, slow, hung or old: the tune is right, or it is not OK."""

import signal
import time

import numpy as np
import pytest

from estimators.reading import Quality
from schottky_tune.cli import main
from schottky_tune.simulation import Scene, frames

NUMBER, TUNE, SIGMA, QUALITY = range(4)
# As steep as the simulator's whole ramp: a frame's delay is 0.01 in tune.
RAMP, FLAT_TOP, STEP_HZ, PERIOD_S = 60, 50, 7310.0, 0.01
LEAD_IN = 20  # frames whose f_rev is posted, but not their samples
SCENE = Scene(
    digitiser={"sample_type": "int16"},
    beam={"snr_db": -5},
    trajectory={"shape": "constant", "tune": 0.3},
    ramp={"frames": RAMP, "f_rev_end": 5e6 + RAMP * STEP_HZ},
)
# The band holds the harmonic at 35 MHz, and its sidebands at 33.5 and 36.5 MHz.
WIDE = {
    "digitiser": {"sample_type": "int16", "band": (32.6e6, 37.4e6)},
    "beam": {"snr_db": -5},
    "trajectory": {"shape": "constant", "tune": 0.3},
}
EVIDENCE = {"harmonics": {"harmonics_db": [30]}, "sideband pair": {}}
# Posts each `every`-th f_rev, `late` frames after its own. A record posts only what has changed.
PLAY = """
start = time.time()
for k in range(len(frames)):
    time.sleep(max(start + k * {period_s} - time.time(), 0))
    if (j := k - {late}) >= 0 and j % {every} == 0:
        f_rev.set({f_revs}[j], timestamp=start + j * {period_s})
    if k >= {lead_in}:
        wave.set(fresh(k), timestamp=start + k * {period_s})
"""


@pytest.fixture(scope="module")
def ramp():
    return list(frames(SCENE, RAMP + FLAT_TOP))


@pytest.fixture(scope="module")
def digitiser(running_digitiser, ramp):
    with running_digitiser([frame.samples for frame in ramp], 5e6) as digitiser:
        yield digitiser


@pytest.fixture(scope="module")
def reader(running_ioc, digitiser):
    with running_ioc(
        *("--source-pv", "ADC:WAVE", "--f-rev-pv", "ADC:FREV", "--sample-type", "int16"),
        ioc={"capture_frames": RAMP + FLAT_TOP - LEAD_IN, "frame_stamp": "middle"},
        environment={"EPICS_CA_ADDR_LIST": f"127.0.0.1:{digitiser.port}"},
    ) as ioc:
        ioc.wait_for("SOURCE", "connected")
        yield ioc


@pytest.fixture(scope="module")
def wide_ioc(running_ioc):
    with running_ioc("--sample-type", "int16", acquisition=Scene(**WIDE).acquisition()) as ioc:
        yield ioc


@pytest.mark.parametrize(
    ("late", "every", "least_ok_in_ramp"), [(0, 1, 0.5), (1, 1, 0.3), (0, 10, 0)]
)
def test_on_a_ramp_no_wrong_tune_is_ok(
    reader, digitiser, ramp, wait_until, tmp_path, late, every, least_ok_in_ramp
):
    reader.put("RESET", 1)
    results, reasons = reader.monitor("RESULT"), reader.monitor("REASON")
    first, f_revs = results[0].value[NUMBER] + 1, [frame.f_rev_hz for frame in ramp]
    play = PLAY.format(period_s=PERIOD_S, late=late, every=every, f_revs=f_revs, lead_in=LEAD_IN)
    digitiser.do(f"exec({play!r})")
    wait_until(lambda: results[-1].value[NUMBER] == first + len(ramp) - LEAD_IN - 1)
    reader.put("CAPTURE", 1)
    reader.end_monitors()
    rows = np.array([update.value for update in results[1:]])
    is_ok, in_ramp = rows[:, QUALITY] == Quality.OK, rows[:, NUMBER] - first + LEAD_IN < RAMP
    assert np.abs(rows[is_ok, TUNE] - 0.3).max() < 5e-3
    assert is_ok[in_ramp].mean() >= least_ok_in_ramp
    assert is_ok[-1]
    if every == 1:
        return
    assert "F_REV_OLD" in [update.value for update in reasons]

    capture, out = reader.text("CAPTURE_FILE"), tmp_path / "results.csv"
    with np.load(capture) as arrays:
        assert arrays["f_rev_sigma"].max() > STEP_HZ
    assert main(["replay", capture, "--out", str(out)]) == 0
    again = np.loadtxt(out, delimiter=",", skiprows=1, usecols=(2, 3))
    valid = rows[:, QUALITY] <= Quality.WEAK
    np.testing.assert_allclose(again[valid], rows[valid, TUNE : SIGMA + 1], rtol=1e-5)


def test_a_ramp_that_is_written_to_frev_too_seldom_gives_no_wrong_ok(ioc, ramp):
    every, rows = 5, []
    for start in range(0, len(ramp), every):
        ioc.put("FREV", ramp[start].f_rev_hz)
        rows += list(ioc.feed([frame.samples for frame in ramp[start : start + every]]))
    rows = np.array(rows)[3 * every :]  # its first two steps are not yet a ramp
    is_ok = rows[:, QUALITY] == Quality.OK
    assert np.abs(rows[is_ok, TUNE] - 0.3).max() < 5e-3
    assert is_ok[-1]


def test_a_doubt_of_f_rev_too_small_for_a_reason_widens_sigma(ioc, beam):
    step_hz, frames_per_step = 1000, 10
    for step in range(1, 5):
        ioc.put("FREV", f_rev := 5e6 + step * step_hz)
        rows = ioc.feed(beam(frames_per_step, seed=step, f_rev=f_rev))
    harmonic = 7.3  # the sideband's
    assert rows[0, SIGMA] < 0.8 * harmonic * step_hz / f_rev < rows[-1, SIGMA]
    assert rows[-1, QUALITY] == Quality.OK


@pytest.mark.parametrize(
    ("evidence", "factor"),
    # One pair of sidebands alone fits twice the true f_rev exactly.
    [(e, factor) for e in EVIDENCE for factor in (1.001, 0.999, 0.5)] + [("harmonics", 2)],
)
def test_an_f_rev_that_the_signal_contradicts_is_corrected_or_not_ok(wide_ioc, evidence, factor):
    scene = Scene(**WIDE | {"beam": WIDE["beam"] | EVIDENCE[evidence]})
    samples = [frame.samples for frame in frames(scene, 100, seed=round(factor * 1000))]
    wide_ioc.put("FREV", scene.beam.f_rev * factor)
    wide_ioc.put("RESET", 1)
    rows = wide_ioc.feed(samples[:50])
    assert not any((rows[:, QUALITY] == Quality.OK) & (np.abs(rows[:, TUNE] - 0.3) > 5e-3))
    if abs(factor - 1) < 0.1:  # so small an error is measured, and corrected
        assert (rows[-1, QUALITY], rows[-1, TUNE]) == (Quality.OK, pytest.approx(0.3, abs=5e-4))
    wide_ioc.put("FREV", scene.beam.f_rev)
    last = wide_ioc.feed(samples[50:])[-1]
    assert (last[QUALITY], last[TUNE]) == (Quality.OK, pytest.approx(0.3, abs=2e-3))


def test_a_hung_rf_ioc_and_an_old_value_are_noticed(start_ioc, digitiser, beam, wait_until):
    ioc = start_ioc(
        *("--f-rev-pv", "ADC:FREV", "--sample-type", "int16"),
        ioc={"f_rev_max_age": 2},
        environment={"EPICS_CA_ADDR_LIST": f"127.0.0.1:{digitiser.port}"},
    )
    samples, f_revs = iter(beam(200)), iter(range(5_000_000, 5_000_100))

    def reason():
        ioc.feed([next(samples)])
        return ioc.text("REASON")

    def is_ok_after_a_post():
        digitiser.do(f"f_rev.set({next(f_revs)})")
        time.sleep(0.1)
        return reason() == ""

    wait_until(is_ok_after_a_post)
    digitiser.process.send_signal(signal.SIGSTOP)
    try:
        time.sleep(0.9)
        assert reason() == "F_REV_OLD"
        assert "does not answer" in ioc.text("LAST_ERROR")
        ioc.wait_for("SOURCE", "disconnected")
    finally:
        digitiser.process.send_signal(signal.SIGCONT)
    time.sleep(1.2)
    ioc.wait_for("SOURCE", "connected")  # though it has posted nothing
    assert reason() == "F_REV_OLD"
    assert "f_rev_max_age" in ioc.text("LAST_ERROR")
    wait_until(is_ok_after_a_post)
