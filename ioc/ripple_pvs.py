"""The PVs of the tune's ripple, which `pv_table` takes in."""

from collections.abc import Iterator
from functools import partial

from estimators.ripple import Unmeasured, mains_harmonics
from ioc.pv_description import TEXT_LENGTH, Pv

REASON_CODES = {reason: code for code, reason in enumerate(Unmeasured)}


# fmt: off
def ripple_pvs(mains_hz: float) -> Iterator[Pv]:
    """Each array has a value for each harmonic of the mains."""
    # A waveform of one element would pass for a scalar.
    length = max(len(mains_harmonics(mains_hz)), 2)
    of_lines = partial(Pv, update="ripple", length=length, archive_period_s=0.1, of_each_plane=True)
    codes = ", ".join(f"{code} `{reason}`" for reason, code in REASON_CODES.items() if reason)
    yield of_lines("RIPPLE_FREQUENCY", "waveform", "Frequency of each line",
                   "The nominal frequency of each harmonic of `mains_frequency`, up to 1.2 kHz.",
                   update="change", units="Hz", precision=1)
    yield of_lines("RIPPLE_AMPLITUDE", "waveform", "Amplitude of each line",
                   "The tune's peak amplitude at each, over the last `ripple_time`; NaN where it "
                   "cannot be measured, and INVALID if that is everywhere.",
                   units="tune", precision=7)
    yield of_lines("RIPPLE_SIGMA", "waveform", "Sigma of each line",
                   "One standard deviation of RIPPLE_AMPLITUDE.", units="tune", precision=7)
    yield of_lines("RIPPLE_REASON", "waveform", "Why a line is NaN, 0 = measured",
                   f"0 for a line that is measured, or else {codes}.", element_type="LONG")
    yield of_lines("RIPPLE_WHY", "waveform", "Why lines are NaN, in words",
                   "The same in words; empty if every line is measured.",
                   element_type="CHAR", length=TEXT_LENGTH, archive_period_s=None)
# fmt: on
