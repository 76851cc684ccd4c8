"""The findings in a few plain lines."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from schottky_tune.inspection.findings import Findings, Source
from schottky_tune.inspection.peaks import Peak
from schottky_tune.inspection.proposal import Proposal, proposed_tune, roundest
from schottky_tune.inspection.survey import Survey

_LISTED = 4
_FEWEST_TURNS = 128  # in a frame; `replay` warns of fewer
_FEWEST_COUNTS = 2.0  # RMS; under it, a digitiser's steps are most of the noise
_DEAD_CHANNEL = 0.1  # of the strongest one's RMS
_TIMED_SIGMAS = 9.0  # a weaker peak is missed in some blocks by chance
_FASTEST_RING_HZ = 10e6  # at a higher sample rate, a sample is surely not a turn
_WHOLE_SHARE = 0.97  # of the spectrum
_LISTED_ZONES = 6


def hertz(value: float, digits: int = 6) -> str:
    """With the prefix that suits it."""
    scale, unit = unit_of(value)
    rounded = float(f"{value / scale:.{digits}g}")
    return f"{rounded:.12g} {unit}"


def unit_of(value_hz: float) -> tuple[float, str]:
    """The size in Hz and the name of the unit in which a frequency reads best."""
    units = ((1e9, "GHz"), (1e6, "MHz"), (1e3, "kHz"))
    return next((unit for unit in units if abs(value_hz) >= unit[0]), (1.0, "Hz"))


def _listed(items: Sequence[str]) -> str:
    shown = list(items[:_LISTED]) + [f"{len(items) - _LISTED} more"] * (len(items) > _LISTED)
    return " and ".join(filter(None, (", ".join(shown[:-1]), shown[-1])))


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


class Report:
    """Each line has a topic, and says what was found or what cannot be known."""

    def __init__(
        self, survey: Survey, found: Findings, proposal: Proposal, is_centre_known: bool
    ) -> None:
        self._survey = survey
        self._acquisition = survey.acquisition
        self._found = found
        self._proposal = proposal
        self._is_centre_known = is_centre_known

    def heading(self) -> str:
        """What the recording is."""
        acquisition = self._acquisition
        frames = self._survey.frames
        channels = f"{acquisition.channels} channels of " * (acquisition.channels > 1)
        count = frames * acquisition.frame_length
        if acquisition.spectra:
            return f"{channels}{frames} spectra of {acquisition.frame_length} bins"
        if acquisition.turn_by_turn:
            return f"{channels}{count:,} turns"
        kind = "IQ" if acquisition.is_iq else "real"
        rate = hertz(acquisition.rate_hz, 9)
        return f"{channels}{count:,} {kind} samples at {rate}, {self._time(self._survey.rows)}"

    def lines(self) -> list[str]:
        """Topics with nothing to say are left out."""
        topics = {"Level": self._level(), "Faults": self._faults()}
        if self._survey.counts.any():
            topics |= {
                "Beam": self._beam(),
                "Band": self._band(),
                "f_rev": self._f_rev(),
                "Tune": self._tunes(),
                "Other peaks" if self._found.lattice else "Peaks": self._other_peaks(),
                "Frames": self._frames(),
            }
        lines = [f"{topic}: {text}" for topic, text in topics.items() if text]
        unknowns = [f"  {text}" for text in self._unknowns() if text and self._survey.counts.any()]
        return lines + ["The recording cannot tell:"] * bool(unknowns) + unknowns

    def _time(self, edge: int) -> str:
        time = self._survey.edges_s[edge]
        return f"turn {time:.0f}" if self._acquisition.rate_hz == 1 else f"{time:.3g} s"

    def _during(self, rows: range) -> str:
        return f"from {self._time(rows.start)} to {self._time(rows.stop)}"

    def _place(self, peak: Peak) -> str:
        if self._acquisition.turn_by_turn:
            return f"a tune of {peak.centre / self._acquisition.rate_hz:.4f}"
        frequency_hz = self._found.zone.analogue(peak.centre)
        digits = math.ceil(math.log10(max(abs(frequency_hz) / self._survey.bin_hz, 100))) + 1
        return hertz(frequency_hz, digits)

    def _level(self) -> str:
        survey = self._survey
        if not survey.counts.any():
            return "there is no sound stretch to take a spectrum of."
        if self._acquisition.spectra:
            return ""
        rms = np.sqrt(np.nanmean(survey.rms**2, axis=0))
        peaks = survey.peak.max(axis=0)
        levels = [f"RMS {r:.3g}, peak {peak:.4g}" for r, peak in zip(rms, peaks, strict=True)]
        if len(levels) > 1:
            levels = [
                f"{n}: {level}" for n, level in zip(survey.channel_names, levels, strict=True)
            ]
        text = "; ".join(levels)
        if survey.sample_type.kind in "iu":
            text += f", {peaks.max() / np.iinfo(survey.sample_type.name).max:.0%} of the range"
            text += f" of {survey.sample_type.name}"
        text += "." if survey.faults else "; nothing is clipped."
        if survey.sample_type.kind in "iu" and rms.max() < _FEWEST_COUNTS:
            text += " That is only a few counts: raise the gain."
        if rms.min() < _DEAD_CHANNEL * rms.max():
            text += f" Channel {survey.channel_names[rms.argmin()]} is far weaker: is it connected?"
        return text

    def _faults(self) -> str:
        survey = self._survey
        sentences = [
            f"in {count} of {_counted(survey.frames, 'frame')} the signal {kind} "
            f"({survey.first_faults[kind]})."
            for kind, count in survey.faults.most_common()
        ]
        if "is clipped" in survey.faults:
            sentences.append("Lower the gain: clipping makes false lines.")
        if sentences:
            sentences.append("`replay` measures no such frame.")
        return " ".join(sentences[:1] + [text[0].upper() + text[1:] for text in sentences[1:]])

    def _beam(self) -> str:
        found = self._found
        peaks = found.stretch.peaks
        if not found.beam and not peaks:
            return "none seen. The spectrum is noise, with no line and no band over its floor."
        if not found.beam and len(found.others) == len(peaks) and all(p.is_line for p in peaks):
            return "none seen, unless the steady lines are its harmonics."
        subject = "seen" if found.tunes or found.harmonics else "peaks that may be beam are seen"
        runs: list[range] = []
        for block in found.beam:
            joins = runs and runs[-1].stop == block.rows.start
            runs.append(range(runs.pop().start if joins else block.rows.start, block.rows.stop))
        if runs == [range(self._survey.rows)]:
            return f"{subject} throughout."
        best = [max((p.significance for p in b.peaks), default=0) for b in found.beam]
        if not best or np.median(best) < _TIMED_SIGMAS:
            return f"{subject}, but too weakly to say when."
        hint = " A ramp smears the peaks, and may hide it." * found.is_ramped
        return f"{subject} {_listed([self._during(run) for run in runs])}.{hint}"

    def _band(self) -> str:
        if self._acquisition.turn_by_turn:
            return ""
        ends_hz = self._found.passband_hz
        low, high = self._found.zone.span(*ends_hz)
        digits = math.ceil(math.log10(max(abs(low), abs(high)) / (high - low or 1))) + 3
        span = f"{hertz(low, digits)} to {hertz(high, digits)}"
        if ends_hz[1] - ends_hz[0] > _WHOLE_SHARE * np.ptp(self._survey.frequencies_hz):
            return f"all of {span} is usable."
        return f"{span} is usable; outside it the noise falls away."

    def _f_rev(self) -> str:
        found = self._found
        lattice = found.lattice
        if self._acquisition.turn_by_turn:
            return ""
        if lattice is None:
            return "not found. It takes two harmonics or more, or four sidebands."
        sidebands = sum(len(tune.sidebands) for tune in found.tunes)
        counts = ((len(found.harmonics), "harmonic"), (sidebands, "sideband"))
        seen = " and ".join(_counted(*count) for count in counts if count[0])
        value = hertz(lattice.spacing, 7)
        if found.source is Source.EACH_FRAME:
            low, high = np.nanmin(self._survey.f_revs_hz), np.nanmax(self._survey.f_revs_hz)
            return (
                f"the file gives it for each frame, from {hertz(low, 4)} to {hertz(high, 4)}. The "
                f"peaks are those at {value}, {self._during(found.stretch.rows)}."
            )
        if found.source is Source.GIVEN:
            text = f"{value}, as given."
            if found.rival_f_rev_hz:
                text += f" But the peaks repeat every {hertz(found.rival_f_rev_hz)}: check it."
        else:
            value = hertz(roundest(lattice.spacing, lattice.spacing_sigma), 12)
            text = f"{value} ± {hertz(lattice.spacing_sigma, 1)}, from {seen}."
            if not found.tunes:
                text += " Without sidebands, that may also be a clock, or a multiple of f_rev."
        if found.is_ramped:
            text += f" That holds {self._during(found.stretch.rows)}; elsewhere it changes."
        return text

    def _tunes(self) -> str:
        found = self._found
        chosen = proposed_tune(found)
        if chosen is None:
            return "no sideband is seen." if found.lattice and found.stretch.peaks else ""
        if found.source is Source.SPACING_ONLY:
            return f"{chosen.value:.3f} or {0.5 - chosen.value:.3f}."
        if self._proposal.needs_zone:
            return f"it depends on the zone. A sideband is at {self._place(chosen.sidebands[0])}."
        if found.swing:
            return f"it moves between about {found.swing[0]:.3f} and {found.swing[1]:.3f}."
        texts = [
            f"{tune.value:.4f} ({max(peak.height_db for peak in tune.sidebands):.0f} dB high)"
            for tune in found.tunes
        ]
        text = f"about {_listed(texts)}, folded into 0 to 0.5."
        if self._proposal.tune_range:
            text += (
                " Only you know which is the plane that you want. The command takes "
                f"{chosen.value:.3f}; change --tune-range for another."
            )
        if self._proposal.keeps_lines:
            text += " The sidebands are tones, as those of a driven beam are."
        return text

    def _other_peaks(self) -> str:
        others = self._found.others
        lines = [f"{self._place(p)} ({p.height_db:.0f} dB)" for p in others if p.is_line]
        bands = [
            f"{self._place(p)} ({p.height_db:.0f} dB{self._width(p)})" for p in others if p.width
        ]
        kinds = (("stray line" if self._found.lattice else "narrow line", lines), ("band", bands))
        parts = [f"{_counted(len(of), noun)}, at {_listed(of)}" for noun, of in kinds if of]
        return "; ".join(parts) + "." * bool(parts)

    def _width(self, peak: Peak) -> str:
        return "" if self._acquisition.turn_by_turn else f", {hertz(peak.width, 2)} RMS"

    def _frames(self) -> str:
        acquisition = self._acquisition
        lattice = self._found.lattice
        if lattice is None or acquisition.turn_by_turn or acquisition.spectra:
            return ""
        length = self._proposal.frame_length or acquisition.frame_length
        turns = length / acquisition.rate_hz * lattice.spacing
        text = f"{length} samples are {turns:.0f} turns, or {length / acquisition.rate_hz:.3g} s"
        if turns < _FEWEST_TURNS:
            return f"{text}. A tune needs {_FEWEST_TURNS} turns in one piece, and better thousands."
        return f"{text}, which is enough for a tune."

    def _unknowns(self) -> Iterable[str]:
        found = self._found
        acquisition = self._acquisition
        if found.source is Source.SPACING_ONLY:
            yield "Where the harmonics lie: give the exact --f-rev, with the band or the centre."
        elif found.source is Source.UNKNOWN:
            yield "f_rev: put the machine's in place of `auto`."
        if not self._is_centre_known:
            yield self._centre()
        yield self._zone()
        could_be_turns = not (acquisition.is_iq or acquisition.spectra or acquisition.band)
        if found.lattice is None and could_be_turns and acquisition.rate_hz <= _FASTEST_RING_HZ:
            yield self._as_turns()
        if found.tunes:
            yield "The integer tune, and whether the fraction is q or 1 - q."

    def _centre(self) -> str:
        if self._found.source is Source.FOUND:
            return "The centre frequency: the one used here is made up, but gives the same tune."
        return "The centre frequency: these are offsets from it, so give --center-frequency HZ."

    def _zone(self) -> str:
        found = self._found
        acquisition = self._acquisition
        if acquisition.band or acquisition.is_iq or acquisition.turn_by_turn:
            return ""
        if self._proposal.needs_zone:
            zones = found.zone_tunes[:_LISTED_ZONES]
            ends_hz = self._survey.frequencies_hz[[0, -1]].tolist()
            ways = [
                f"{tune:.3f} in {' to '.join(map(hertz, zone.span(*ends_hz)))}"
                for zone, tune in zones
            ]
            return (
                f"The Nyquist zone: put in your --band. The tune is {', '.join(ways)}, and so on."
            )
        if found.is_zone_open or found.source is Source.SPACING_ONLY:
            return "The Nyquist zone: the first is assumed, so give your detector's --band."
        text = f"The Nyquist zone: zone {found.zone.number} is the lowest that fits the peaks"
        if found.rival_zone:
            zone, tune = found.rival_zone
            return f"{text}, but in zone {zone.number} the tune would be about {tune:.3f}."
        return f"{text}, and every one that does gives the same tune."

    def _as_turns(self) -> str:
        text = "Whether each sample is a turn: if so, give --turn-by-turn"
        if not self._found.stretch.peaks:
            return f"{text}."
        tune = self._found.stretch.peaks[0].centre / self._acquisition.rate_hz
        return f"{text}, and the clearest peak is at a tune of {tune:.4f}."
