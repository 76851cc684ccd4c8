"""A libca client that subscribes and drops samples as the Archiver Appliance does."""

import json
import time
from pathlib import Path

import numpy as np
import pytest

from estimators.reading import Quality
from ioc.pv_table import BLOCK_LENGTH

ROOT = Path(__file__).resolve().parents[2]
NUMBER, TUNE, SIGMA, QUALITY = range(4)
MINOR, INVALID = 1, 3
LOG_AND_ALARM = 2 | 4
YEAR_1991_NS = 662_688_000 * 10**9
CLOCK_TOLERANCE_NS = 1800 * 10**9
WRITE_PERIOD_S = 10
FIELDS_OF_ANY = ("NAME", "NAME$", "RTYP", "SCAN", "DESC")
FIELDS_OF_AI = ("MDEL", "ADEL", "HIHI", "HIGH", "LOW", "LOLO", "LOPR", "HOPR")


def sampling_periods_s():
    request = json.loads((ROOT / "db/archive.json").read_text())
    return {e["pv"].removeprefix("SCHOTTKY:"): float(e["samplingperiod"]) for e in request}


def stored(samples, sampling_period_s):
    """What the appliance keeps of one PV's samples."""
    kept, last_ns = [], YEAR_1991_NS
    for sample in samples:
        on_time = abs(sample.stamp_ns - time.time_ns()) <= CLOCK_TOLERANCE_NS
        if on_time and sample.stamp_ns > last_ns:
            kept.append(sample)
            last_ns = sample.stamp_ns
    # Its buffer is emptied every write period, and loses the oldest sample when full.
    capacity = round(WRITE_PERIOD_S / sampling_period_s) + 1
    stamps_s = np.array([sample.stamp_ns for sample in kept]) / 1e9
    writes = (stamps_s - stamps_s[:1]) // WRITE_PERIOD_S
    return [s for i, s in enumerate(kept) if np.sum(writes[i:] == writes[i]) <= capacity]


def rows_of(blocks):
    """Each PV's blocks end to end, without the padding."""
    counts = [np.isfinite(block.value).sum() for block in blocks["BLOCK_FRAME"]]
    return {
        name: np.concatenate([b.value[:count] for b, count in zip(column, counts, strict=True)])
        for name, column in blocks.items()
    }


@pytest.fixture(scope="module")
def cycle(running_ioc, beam, wait_until):
    """What each PV sent over beam, a 5-frame dropout, beam loss, a bad frame and a stall."""
    on, off = beam(150), beam(40, present=False, seed=1)
    bits = np.random.default_rng(0)  # a frame that repeats would be a frozen digitiser's
    with running_ioc("--sample-type", "int16", ioc={"stale_timeout": 1.0}) as ioc:
        for name in sampling_periods_s():
            is_ai = ioc.text(f"{name}.RTYP") == "ai"
            for field in FIELDS_OF_ANY + FIELDS_OF_AI * is_ai:
                ioc.channel(f"{name}.{field}")
        sent = {name: ioc.monitor(name, LOG_AND_ALARM) for name in sampling_periods_s()}
        sent["RESULT"] = ioc.monitor("RESULT")

        def feed_until(samples, quality):
            def is_summarised():
                ioc.feed(samples ^ bits.integers(2, size=samples.shape, dtype=np.int16))
                return sent["QUALITY_SLOW"][-1].value == quality

            wait_until(is_summarised, f"a whole interval of {quality.name}")

        feed_until(on[:30], Quality.OK)
        ioc.feed([*on[30:50], *off[:5], *on[50:70]])
        feed_until(on[70:90], Quality.OK)
        feed_until(off, Quality.NO_SIGNAL)
        wait_until(lambda: ioc.feed(off).size and sent["TUNE_SLOW"][-1].severity == INVALID)
        ioc.feed([*on[90:110], np.zeros_like(on[0]), *on[110:120]])
        wait_until(lambda: sent["QUALITY_SLOW"][-1].value == Quality.STALE, "the stall")
        feed_until(on[120:], Quality.OK)
        wait_until(lambda: sent["QUALITY_SLOW"][-1].value == Quality.STALE, "the end")
        last = ioc.get("RESULT")[NUMBER]
        wait_until(lambda: last in sent["BLOCK_FRAME"][-1].value, "the last block")
        ioc.get("HEARTBEAT")  # its answer comes after the rest of that block
    return sent


def test_the_appliance_would_drop_nothing(cycle):
    for name, period_s in sampling_periods_s().items():
        assert len(stored(cycle[name], period_s)) == len(cycle[name]), name


def test_it_would_drop_most_of_a_full_rate_pv(cycle):
    assert len(stored(cycle["RESULT"], 1.0)) < len(cycle["RESULT"]) / 2


def test_the_blocks_rebuild_every_frame(cycle):
    blocks = {name: stored(cycle[name], 0.1) for name in cycle if name.startswith("BLOCK_")}
    assert len({tuple(block.stamp_ns for block in column[1:]) for column in blocks.values()}) == 1
    assert {len(block.value) for column in blocks.values() for block in column} == {BLOCK_LENGTH}
    rows = rows_of(blocks)
    frames = [update for update in cycle["RESULT"] if np.isfinite(update.value[-1])]
    results = np.array([update.value for update in frames])
    assert rows["BLOCK_FRAME"].tolist() == list(range(1, int(results[-1, NUMBER]) + 1))
    for name, column in (("TUNE", TUNE), ("SIGMA", SIGMA), ("QUALITY", QUALITY)):
        np.testing.assert_array_equal(rows[f"BLOCK_{name}"], results[:, column])
    assert rows["BLOCK_TIME"] == pytest.approx([f.stamp_ns / 1e9 for f in frames], abs=1e-6, rel=0)
    assert {Quality.OK, Quality.NO_SIGNAL, Quality.BAD_FRAME} <= set(rows["BLOCK_QUALITY"])


def test_the_slow_pvs_show_every_result_that_was_not_ok(cycle):
    """Only changes are archived, so an interval has the last sample up to its end."""

    def during(name, stamp_ns):
        """The samples of which one covers that time: those before and after it."""
        stamps_ns = [sample.stamp_ns for sample in cycle[name]]
        after = np.searchsorted(stamps_ns, stamp_ns)
        return cycle[name][max(after - 1, 0) : after + 1]

    for result in cycle["RESULT"][1:]:
        tune, quality = result.value[[TUNE, QUALITY]]
        if quality != Quality.OK:
            assert max(s.value for s in during("QUALITY_SLOW", result.stamp_ns)) >= quality
            assert min(s.value for s in during("OK_FRACTION", result.stamp_ns)) < 1
            assert max(s.severity for s in during("TUNE_SLOW", result.stamp_ns)) >= MINOR
        if quality <= Quality.WEAK:
            assert any(s.value <= tune for s in during("TUNE_MIN", result.stamp_ns))
            assert any(s.value >= tune for s in during("TUNE_MAX", result.stamp_ns))
    assert INVALID in {sample.severity for sample in cycle["TUNE_SLOW"]}
