"""The frame rate that the IOC holds from a monitored PV, by protocol and by frames in a post."""

import time

import numpy as np

from schottky_tune.benchmark.realtime.findings import Findings
from schottky_tune.benchmark.realtime.libca import Channel
from schottky_tune.benchmark.realtime.rig import DIGITISER, OURS, Rig

_RATES_HZ = np.geomspace(250, 8000, 11).round().astype(np.int16)
_RUN_S = 2.0
_SETTLING_S = 0.3  # for the last frames' results
_LATE_SHARE = 0.05  # a source that takes this much longer has not made the rate
_LOST_SHARE = 1e-3


def sources(rig: Rig, findings: Findings, scale: float) -> None:
    """The source shares the two cores, so it may be what gives out."""
    for protocol in ("ca", "pva"):
        for frames_per_post in (1, 10):
            with (
                rig.digitiser(protocol, frames_per_post, _RUN_S * scale),
                rig.server(OURS, "--source-pv", f"{protocol}://{DIGITISER}WAVE"),
            ):
                held_hz = _highest_rate_hz(_RUN_S * scale)
            case = f"{protocol}://, {frames_per_post} in a post: highest rate held, frames/s"
            findings.note(case, held_hz)


def _highest_rate_hz(seconds: float) -> float:
    names = f"{DIGITISER}RATE", f"{DIGITISER}SENT", f"{OURS}FRAMES"
    channels = rate, sent, measured = [Channel(name).connected() for name in names]

    def is_held(rate_hz: int) -> bool:
        sent_before, measured_before, began = sent.get(), measured.get(), time.monotonic()
        rate.put(np.array([rate_hz], np.int16))
        while (count := sent.get() - sent_before) == 0:
            time.sleep(0.02)
        is_on_time = time.monotonic() - began < (1 + _LATE_SHARE) * seconds + 0.03
        time.sleep(_SETTLING_S)
        return is_on_time and measured.get() - measured_before >= (1 - _LOST_SHARE) * count

    is_held(_RATES_HZ[0])  # while the IOC connects
    held_hz = 0
    for rate_hz in _RATES_HZ:
        if not (is_held(rate_hz) or is_held(rate_hz)):  # lest one hiccup end the search
            break
        held_hz = rate_hz
    for channel in channels:
        channel.close()
    return float(held_hz)
