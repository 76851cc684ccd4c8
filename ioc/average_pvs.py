"""The PVs of the slow measurements, which `pv_table` takes in."""

from collections.abc import Iterator
from functools import partial

from estimators.averages.result import CLOSE_UP_POINTS, MOST_POINTS
from ioc.pv_description import DEADBAND_FIELDS, Pv, State

_of_plane = partial(Pv, update="average", of_each_plane=True)
_average = partial(_of_plane, archive_period_s=0.1)
_tune = partial(_average, units="tune", precision=5, writable_fields=DEADBAND_FIELDS)
_curve = partial(_of_plane, length=MOST_POINTS, element_type="FLOAT", precision=3)

# fmt: off
_MEASURED = (
    # A field of an Average in capitals, its words, units, precision, range and meaning.
    ("CHROMATICITY", "chromaticity", "", 3, (-10.0, 10.0),
     "Q' = dQ ÷ (dp/p), from the widths of a lower and an upper sideband."),
    ("MOMENTUM_SPREAD", "momentum spread", "", 6, (0.0, 0.005), "RMS dp/p, from the same widths."),
    ("SYNCHROTRON_TUNE", "synchrotron tune", "tune", 6, (0.0, 0.01),
     "Qs at small amplitudes, from a bunch's satellites."),
    ("SNR", "signal to noise", "dB", 2, (-40.0, 20.0),
     "One sideband's power ÷ the noise in f_rev / 2."),
    ("LOWER_WIDTH", "lower sideband's width", "tune", 6, (0.0, 0.02),
     "RMS width of the sideband at (n − q) f_rev."),
    ("UPPER_WIDTH", "upper sideband's width", "tune", 6, (0.0, 0.02),
     "RMS width of the sideband at (n + q) f_rev."),
)


def average_pvs(qualities: tuple[State, ...]) -> Iterator[Pv]:
    yield _tune("TUNE_AVG", "ai", "Tune fitted to the interval",
                "The mean folded tune of each `average_time`, fitted to its summed spectra. It has "
                "QUALITY_AVG's severity, and is NaN where no sideband is seen.",
                display_range=(0.0, 0.5))
    yield _tune("SIGMA_AVG", "ai", "Sigma of the fitted tune",
                "One standard deviation of TUNE_AVG.", display_range=(0.0, 0.005))
    yield _average("QUALITY_AVG", "mbbi", "Quality of the fitted tune",
                   "How far TUNE_AVG can be trusted.", states=qualities)
    yield _average("REASON_AVG", "stringin", "Why the fitted tune is not OK",
                   "Why QUALITY_AVG is not OK; empty while it is.")
    for name, words, units, precision, display_range, meaning in _MEASURED:
        number = partial(_average, units=units, precision=precision,
                         writable_fields=DEADBAND_FIELDS)
        yield number(name, "ai", words.capitalize(),
                     f"{meaning} NaN and INVALID where it cannot be measured.",
                     display_range=display_range)
        yield number(f"{name}_SIG", "ai", f"Sigma of the {words}",
                     f"One standard deviation of {name}.")
        yield _average(f"{name}_WHY", "stringin", f"Why no {words}",
                       f"Why {name} is INVALID; empty while it is valid.")
    yield _curve("FIT_AXIS", "waveform", "Frequency over f_rev of each point",
                 "Frequency ÷ f_rev of each point of FIT_SPECTRUM and FIT_MODEL. Its last value "
                 "fills the rest.", element_type="DOUBLE", precision=5)
    yield _curve("FIT_SPECTRUM", "waveform", "Unfolded mean spectrum",
                 "The interval's unfolded mean spectrum, in units of the noise floor; NaN where "
                 "nothing is seen.")
    yield _curve("FIT_MODEL", "waveform", "Model fitted to the mean spectrum",
                 "The sidebands and the floor that were fitted to FIT_SPECTRUM.")
    for plot, which in enumerate(("lower", "higher"), 1):
        for part in ("AXIS", "SPECTRUM", "MODEL"):
            yield _curve(f"FIT{plot}_{part}", "waveform", f"Close-up {plot} of FIT_{part}",
                         f"FIT_{part} around the {which} in frequency of the two clearest "
                         "sidebands.", length=CLOSE_UP_POINTS, precision=5,
                         element_type="DOUBLE" if part == "AXIS" else "FLOAT")
# fmt: on
