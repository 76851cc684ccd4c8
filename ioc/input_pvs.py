"""The PVs that show the input and how it is set up, which `pv_table` takes in."""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

from ioc.pv_description import DEADBAND_FIELDS, TEXT_LENGTH, Pv, State
from preprocessing.raw_input import point_count
from preprocessing.settings import Acquisition

WATERFALL_ROWS = 120  # 15 seconds of slow periods
WATERFALL_COLUMNS = 512
FRAME_KINDS = {
    "samples": "samples",
    "iq": "IQ samples",
    "turn_by_turn": "turn by turn",
    "power": "power spectra",
    "amplitude": "amplitude spectra",
    "db": "spectra in dB",
}


class SourceName(NamedTuple):
    """A PV that holds the name of one of the IOC's sources."""

    name: str
    setting: str
    default: str
    """The IOC's own PV that serves while the setting is unset, if there is one."""


SOURCE_NAMES = (
    SourceName("SOURCE_PV", "source_pv", "RAW"),
    SourceName("FREV_PV", "f_rev_pv", "FREV"),
    SourceName("CYCLE_PV", "cycle_pv", "CYCLE_START"),
    SourceName("CYCLE_TYPE_PV", "cycle_type_pv", ""),
    SourceName("GATE_PV", "gate_pv", ""),
)

_level = partial(
    Pv,
    update="slow",
    precision=4,
    archive_period_s=0.1,
    writable_fields=DEADBAND_FIELDS,
    of_each_plane=True,
)


# fmt: off
def input_pvs(acquisition: Acquisition) -> Iterator[Pv]:
    """Their lengths follow the frame's."""
    curve = partial(Pv, length=point_count(acquisition), element_type="FLOAT")
    yield _level("INPUT_PEAK", "ai", "Largest sample",
                 "The largest magnitude of a sample in the interval's last few frames, refused "
                 "ones too. For spectra, the highest bin.")
    yield _level("INPUT_RMS", "ai", "RMS of the samples",
                 "The RMS of the same samples about their mean; of four electrodes, the "
                 "strongest's. For spectra, the bins' mean power in the spectra's own unit.")
    yield curve("RAW_SPECTRUM", "waveform", "Spectrum of the input",
                "The mean spectrum of the same frames, with nothing removed, in dB over 1 unit² "
                "per Hz; for spectra, per bin. It needs no f_rev.",
                update="slow", units="dB", precision=1, of_each_plane=True)
    yield curve("RAW_AXIS", "waveform", "Analogue frequency of each point",
                "The analogue frequency of each point of RAW_SPECTRUM, over the whole Nyquist "
                "zone that holds the band.", units="Hz", element_type="DOUBLE")
    for name, part in (("BAND", "the band"), ("NOTCHES", "a notch"),
                       ("EXCITER", "the exciter's band")):
        yield curve(f"RAW_{name}", "waveform", f"Points in {part}",
                    f"1 where a point of RAW_AXIS is in {part}, and NaN elsewhere.")
    yield Pv("WATERFALL", "waveform", "Recent folded spectra",
             f"An image of {WATERFALL_ROWS} rows, newest first: each slow period's mean folded "
             f"spectrum over the floor. Column k of {WATERFALL_COLUMNS} holds the tunes from "
             f"k / {2 * WATERFALL_COLUMNS} on, and is 0 where nothing is seen.",
             update="slow", length=WATERFALL_ROWS * WATERFALL_COLUMNS, element_type="FLOAT",
             precision=2, of_each_plane=True)
    yield Pv("WATERFALL_TUNE", "waveform", "Tune of each row",
             "The mean tune of each row's OK frames; NaN without any.",
             update="slow", length=WATERFALL_ROWS, units="tune", precision=5, of_each_plane=True)
    yield Pv("WATERFALL_ROW", "waveform", "Number of each row with a tune",
             "Each row's number from 0, to plot against WATERFALL_TUNE; NaN where that is.",
             update="slow", length=WATERFALL_ROWS, of_each_plane=True)
    yield Pv("FRAME_KIND", "mbbi", "What a frame holds", "What a frame holds.",
             states=tuple(map(State, FRAME_KINDS.values())))
    yield Pv("FRAME_LENGTH", "longin", "Samples or bins in a frame", "`frame_length`.")
    yield Pv("SAMPLE_RATE", "ai", "Sample rate", "`sample_rate`; NaN where none is known.",
             units="Hz", archive_period_s=1.0)
    yield Pv("BAND", "waveform", "Ends of the band", "`band`, or all that the frames hold.",
             length=2, units="Hz", archive_period_s=1.0)
    for name, setting, default in SOURCE_NAMES:
        unset = f"the name of this IOC's {default}" if default else "empty"
        yield Pv(name, "waveform", f"Name of {setting}", f"`{setting}`, or else {unset}.",
                 element_type="CHAR", length=TEXT_LENGTH)
# fmt: on
