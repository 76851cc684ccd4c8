"""Frames and f_rev monitored from a pythonSoftIOC, which is killed and restarted."""

import time

import pytest

from estimators.reading import Quality

NUMBER, TUNE, SIGMA, QUALITY = range(4)
MINOR, MAJOR, INVALID = 1, 2, 3


@pytest.fixture(scope="module")
def digitiser(running_digitiser, beam):
    with running_digitiser(beam(20, f_rev=5.0001e6), 5.0001e6) as digitiser:
        yield digitiser


@pytest.fixture(scope="module")
def reader(running_ioc, digitiser):
    with running_ioc(
        *("--source-pv", "ADC:WAVE", "--f-rev-pv", "ADC:FREV", "--sample-type", "int16"),
        environment={"EPICS_CA_ADDR_LIST": f"127.0.0.1:{digitiser.port}"},
    ) as ioc:
        ioc.wait_for("SOURCE", "connected")
        yield ioc


@pytest.fixture
def measure(reader, digitiser, wait_until):
    """Sends a frame and gives its RESULT. The IOC has locked on the beam."""

    def send(**options):
        number = reader.get("RESULT")[NUMBER]
        digitiser.send(**options)
        wait_until(lambda: reader.get("RESULT")[NUMBER] == number + 1, "the frame's result")
        return reader.read("RESULT")

    wait_until(lambda: send().value[QUALITY] == Quality.OK)
    return send


def test_timestamps_and_f_rev_are_carried_over(reader, measure, epics):
    stamp_s = time.time()
    result = measure(stamp_s=stamp_s)
    assert abs(result.stamp_ns - stamp_s * 1e9) < 1000
    assert result.value[TUNE] == pytest.approx(0.3, abs=2e-3)
    assert reader.get("FREV_RBV") == reader.get("FREV") == 5.0001e6
    assert not any(epics.ca.write_access(reader.channel(name)) for name in ("RAW", "FREV"))


@pytest.mark.parametrize(
    ("severity", "quality", "reasons"),
    [
        (MINOR, Quality.WEAK, ["SOURCE_ALARM"] * 2),
        (MAJOR, Quality.WEAK, ["SOURCE_ALARM"] * 2),
        (INVALID, Quality.BAD_FRAME, ["SOURCE_INVALID", "F_REV_INVALID"]),
    ],
)
def test_severity_is_carried_over(
    reader, digitiser, measure, wait_until, severity, quality, reasons
):
    result = measure(severity=severity)
    assert (result.severity, result.value[QUALITY]) == (severity, quality)
    assert reader.text("REASON") == reasons[0]
    digitiser.do(f"f_rev.set(5.0001e6, severity={severity}, alarm=1)")
    wait_until(lambda: measure().severity == severity)
    assert reader.text("REASON") == reasons[1]
    assert "ADC:FREV has the severity" in reader.text("LAST_ERROR")
    digitiser.do("f_rev.set(5.0001e6)")
    wait_until(lambda: measure().severity == 0)


def test_misdated_frames_are_not_ok(reader, measure):
    for offset_s in (-3600, 3600):
        result = measure(stamp_s=time.time() + offset_s)
        assert (result.severity, reader.text("REASON")) == (INVALID, "BAD_CLOCK")
        assert "set its clock" in reader.text("LAST_ERROR")
        assert abs(result.stamp_ns / 1e9 - time.time()) < 60


def test_one_frame_stamped_ahead_spoils_no_other_stamp(reader, measure):
    result = measure(stamp_s=time.time() + 0.99)
    assert result.stamp_ns <= time.time_ns()
    assert "ahead of this host's clock" in reader.text("LAST_ERROR")
    stamp_s = time.time()
    assert abs(measure(stamp_s=stamp_s).stamp_ns - stamp_s * 1e9) < 1000


def test_an_f_rev_that_is_no_frequency_refuses_frames(reader, digitiser, measure, wait_until):
    digitiser.do("f_rev.set(0)")
    wait_until(lambda: measure().severity == INVALID)
    assert reader.text("REASON") == "F_REV_INVALID"
    digitiser.do("f_rev.set(5.0001e6)")


def test_it_reconnects_and_takes_no_leftover_for_a_frame(reader, digitiser, measure, wait_until):
    number = reader.get("RESULT")[NUMBER]
    digitiser.kill()
    reader.wait_for("QUALITY", "STALE")
    reader.wait_for("SOURCE", "disconnected")
    reader.wait_for("REASON_SLOW", "NO_FRAMES")
    assert reader.read("TUNE_SLOW").severity == INVALID
    assert reader.read("SOURCE").severity == MAJOR
    digitiser.start()
    reader.wait_for("SOURCE", "connected")
    assert reader.get("RESULT")[[NUMBER, QUALITY]].tolist() == [number, Quality.STALE]
    wait_until(lambda: measure().value[QUALITY] == Quality.OK)
