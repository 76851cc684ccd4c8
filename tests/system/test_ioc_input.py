"""What the commissioning display reads, from a real IOC."""

import numpy as np
import pytest

from ioc.input_pvs import WATERFALL_COLUMNS, WATERFALL_ROWS
from schottky_tune import Quality, replay

INVALID = 3
TUNE, QUALITY = 1, 3


def tone(hertz, amplitude):
    samples = amplitude * np.cos(2 * np.pi * hertz / 16e6 * np.arange(16384))
    return np.rint(samples + np.random.default_rng(0).normal(0, 100, 16384)).astype(int)


def highest_hz(ioc):
    spectrum = ioc.get("RAW_SPECTRUM")
    return ioc.get("RAW_AXIS")[np.nanargmax(spectrum)] if np.isfinite(spectrum).any() else None


def marked_hz(ioc, name):
    return ioc.get("RAW_AXIS")[np.isfinite(ioc.get(name))]


def test_the_set_up_can_be_read_and_its_marks_follow_a_put(ioc, beam):
    ioc.put("RAW", beam(1)[0])  # the marks go by the last frame's f_rev
    assert ioc.get("SAMPLE_RATE") == 16e6
    assert ioc.get("BAND").tolist() == [35e6, 37.5e6]
    assert marked_hz(ioc, "RAW_BAND")[[0, -1]].tolist() == [35e6, 37.5e6]
    assert (ioc.text("FRAME_KIND"), ioc.text("SOURCE_PV")) == ("samples", f"{ioc.prefix}RAW")
    try:
        ioc.put("NOTCHES", [36e6, 0])
        ioc.put("EXCITER_TUNES", [7.3, 7.34])
        assert marked_hz(ioc, "RAW_NOTCHES").mean() == pytest.approx(36e6)
        assert marked_hz(ioc, "RAW_EXCITER").mean() == pytest.approx(36.6e6, abs=2e3)
    finally:
        ioc.put("NOTCHES", [0, 0])
        ioc.put("EXCITER_TUNES", [0, 0])
    assert not len(marked_hz(ioc, "RAW_NOTCHES"))


@pytest.mark.parametrize(
    ("f_rev_hz", "tone_hz", "frame", "reason"),
    [
        (5e6, 33e6, np.clip(tone(33e6, 40000), -32768, 32767), "BAD_SAMPLES"),
        (5e6, 34e6, tone(34e6, 1000)[:10000], "BAD_SAMPLES"),
        (0, 38e6, tone(38e6, 1000), "NO_F_REV"),
        (-1, 39e6, tone(39e6, 1000), "F_REV_INVALID"),
    ],
    ids=["clipped", "short", "f_rev not found", "f_rev refused"],
)
def test_the_input_shows_while_there_is_no_tune(ioc, wait_until, f_rev_hz, tone_hz, frame, reason):
    ioc.put("FREV", f_rev_hz, wait=False)
    ioc.feed([frame] * 4)
    assert ioc.text("REASON") == reason
    wait_until(lambda: highest_hz(ioc) == tone_hz, "the tone")
    assert ioc.read("RAW_SPECTRUM").severity == 0
    assert ioc.read("INPUT_PEAK")[:2] == (np.abs(frame).max(), 0)
    assert ioc.get("INPUT_RMS") == pytest.approx(frame.std(), rel=1e-3)

    def has_empty_row():
        ioc.feed([frame])  # an earlier test's good frame may have shared the first row
        return ioc.read("WATERFALL").severity == INVALID

    wait_until(has_empty_row, "an empty row")


def test_the_waterfall_has_the_sideband_and_the_tune_in_its_newest_row(ioc, beam, wait_until):
    ioc.feed(beam(12, 0.2))
    wait_until(lambda: abs(ioc.get("WATERFALL_TUNE")[0] - 0.2) < 2e-3, "the row's tune")
    image = ioc.get("WATERFALL").reshape(WATERFALL_ROWS, WATERFALL_COLUMNS)
    assert image[0].argmax() / (2 * WATERFALL_COLUMNS) == pytest.approx(0.2, abs=5e-3)
    assert np.median(image[0]) == pytest.approx(1, abs=0.2)
    assert ioc.read("WATERFALL").severity == 0


def test_spectra_give_the_tune_and_their_own_picture_and_a_capture_of_them_replays(
    start_ioc, beam, wait_until, tmp_path
):
    bins = np.fft.rfft(beam(24, 0.2))[:, 3072:5633]  # 35 to 37.5 MHz, in the fifth Nyquist zone
    spectra = (20 * np.log10(np.abs(bins))).astype(np.float32)
    acquisition = {"spectra": "db", "band": [35e6, 37.5e6], "frame_length": 2561, "f_rev": 5e6}
    ioc = start_ioc("--capture-frames", "24", acquisition=acquisition)
    results = ioc.feed(spectra)
    assert (results[-10:, QUALITY] == Quality.OK).all()
    assert results[-1, TUNE] == pytest.approx(0.2, abs=1e-3)

    wait_until(lambda: abs(ioc.get("WATERFALL_TUNE")[0] - 0.2) < 2e-3, "the row's tune")
    wait_until(lambda: highest_hz(ioc), "the spectrum")
    assert highest_hz(ioc) == pytest.approx(36e6, abs=3e4)
    assert ioc.get("RAW_AXIS")[[0, -1]] == pytest.approx([35e6, 37.5e6])
    assert spectra.mean() < ioc.get("INPUT_RMS") < ioc.get("INPUT_PEAK") <= spectra.max()
    assert ioc.text("FRAME_KIND") == "spectra in dB"
    assert np.isnan(ioc.get("SAMPLE_RATE"))

    ioc.put("CAPTURE", 1)
    replayed = [reading.tune for reading in replay(ioc.text("CAPTURE_FILE"))]
    np.testing.assert_allclose(replayed[-10:], results[-10:, TUNE], atol=1e-6)
    assert ioc.feed([spectra[0, :-1]])[0, QUALITY] == Quality.BAD_FRAME
    assert "2561" in ioc.text("LAST_ERROR")
