"""A given revolution frequency, held against the harmonics in the band. Lengths are in bins."""

import math
from typing import NamedTuple

import numpy as np

from preprocessing.arrays import Complexes, Doubles
from preprocessing.f_rev.comb_choice import best_combs, distinct
from preprocessing.f_rev.combs import LARGEST_STEP, find_combs
from preprocessing.f_rev.mean_error import SIGMAS, MeanError
from preprocessing.f_rev.peaks import CENTRE, WIDTH, find_peaks, without_notched
from preprocessing.f_rev.revolution import FINEST_SPACING_BINS
from preprocessing.periodogram import Periodogram, Widened
from preprocessing.settings import Acquisition

LARGEST_F_REV_ERROR = 2e-3
"""Relative. A larger one is not corrected, since the peak is too likely to be something else."""
HARMLESS_TUNE = 5e-4
"""An error of f_rev that moves the tune by less is not worth a doubt."""
_LARGEST_SUSPECTED_ERROR = 0.012  # relative; a line further from a harmonic's place is a stray one
_LARGEST_SUSPECTED_TUNE = 0.1  # the same at high harmonics, where that share is the whole band
_MARGIN_BINS = 12  # past the band, so that a harmonic on its edge is seen
_TONE_BINS = 0.7  # RMS. A wider peak is a coasting beam's harmonic, or is swept by a ramp
_LINE_BINS = 2.0  # RMS. A tone that a slow ramp sweeps is narrower than this
_EDGE_WIDTHS = 3.0  # a broad peak nearer to the band's edge may be skewed by the filter
_STEADY_VARIANCE = 0.2  # of a line's log energy between frames; a narrow band of noise has over 1
_STEADY_MEMORY = 0.8  # per frame
_FOLLOWED_FRAMES = 3  # a harmonic that was in its place so often is followed when it leaves
_LARGEST_STEP_TUNE = 0.03  # per frame. A peak further off is more likely the sideband
_PROVING_SIGHTINGS = (
    4  # off its place, in a row. A strong sideband's tail raises a peak for a frame or two
)
_FADED = 0.2  # of its energy, under which it is no longer followed
_IDLE_FRAMES = 16  # between searches while a tracked beam shows no harmonic


class Suspect(NamedTuple):
    """A lone peak that is either a harmonic which disproves f_rev, or something else."""

    words: str
    tune: float = math.nan
    """Its folded tune, if it could be the beam's own sideband; else NaN."""


class HarmonicFindings(NamedTuple):
    """What the harmonics say of the given f_rev."""

    error: float = 0.0
    """The relative correction that they prove."""
    sigma: float = 0.0
    is_proved: bool = False
    """A harmonic is in its place, with that correction."""
    contradiction: str = ""
    """What proves f_rev wrong, in words."""
    suspects: tuple[Suspect, ...] = ()


class _Harmonic(NamedTuple):
    """A peak, as the harmonic that it is nearest to."""

    energy: float
    """It comes first, so that `max` gives the strongest."""
    order: int
    error: float
    """Of f_rev, relative, like its sigma."""
    sigma: float
    width: float

    @property
    def is_tone(self) -> bool:
        return self.width < _TONE_BINS

    @property
    def tune(self) -> float:
        """Its distance from the harmonic's place ÷ f_rev."""
        return abs(self.error) * self.order

    @property
    def is_vague(self) -> bool:
        """Its place is too uncertain to speak for f_rev against a stronger peak."""
        return self.sigma * self.order > HARMLESS_TUNE


class _Steadiness:
    """Whether a line keeps its power from frame to frame, as a bunch's harmonic does."""

    def __init__(self) -> None:
        self._log_energy = math.nan
        self._variance = math.nan

    def is_steady_with(self, energy: float) -> bool:
        """A line that is new counts as steady."""
        square = (math.log(energy) - self._log_energy) ** 2
        self._log_energy = math.log(energy)
        if math.isnan(self._variance):
            self._variance = square
        else:
            self._variance += (1 - _STEADY_MEMORY) * (square - self._variance)
        return not self._variance > _STEADY_VARIANCE


def _is_multiple(coarse: float, fine: float) -> bool:
    return abs(coarse / fine / max(round(coarse / fine), 1) - 1) < LARGEST_F_REV_ERROR


def _objection(harmonic: _Harmonic, f_rev_hz: float, error: float) -> str:
    # Few digits, so that a fault that lasts keeps its wording.
    return (
        f"a line beside harmonic {harmonic.order} says that f_rev is "
        f"{f_rev_hz * (1 + error) / 1e6:.5g} MHz; if it is interference, notch it"
    )


class FRevCheck:
    """Corrects a small error that the harmonics prove, and reports what speaks against f_rev."""

    def __init__(self, acquisition: Acquisition, band: Periodogram) -> None:
        self.widened = Widened(acquisition, band, _MARGIN_BINS * band.bin_hz)
        self._bin_hz = band.bin_hz
        self._mask = acquisition.low_tune_mask
        self._band = band.bin_span
        self._span = self.widened.periodogram.bin_span
        self._notch_reach = acquisition.notch_reach_hz / self._bin_hz
        self.configure(acquisition)

    def configure(self, acquisition: Acquisition) -> None:
        """Take up other notches and another tune range, and start afresh."""
        self._notches = np.array(acquisition.notches) / self._bin_hz
        self._searched = acquisition.searched_tunes
        self.reset()

    def reset(self) -> None:
        """Forget the harmonic that was followed."""
        self.findings = HarmonicFindings()
        self.idle_frames = 0
        """How many frames of a tracked beam need no look."""
        self._mean = MeanError()
        self._energy = 0.0
        self._sightings = 0
        self._frames_in_place = 0
        self._steadiness = _Steadiness()
        self._looks = 0
        self._other_spacing = math.nan
        self._spacing_before = math.nan
        self._centres_before: list[float] = []

    def look(self, bins: Complexes, f_rev_hz: float) -> None:
        """Renew `findings` from one signal's bins of the widened band."""
        spacing = f_rev_hz / self._bin_hz
        peaks = self._peaks(bins)
        harmonics = self._as_harmonics(peaks, spacing)
        near = self._near_their_places(harmonics)
        far = [h for h in harmonics if h not in near and _may_be_harmonic(h)]
        # A weak and vague peak in a harmonic's place does not outweigh a stronger one beside it.
        if far and all(peak.is_vague and peak.energy < max(far).energy for peak in near):
            near = []
        if near:
            found = self._measure(near, f_rev_hz)
        else:
            self._mean = MeanError()
            self._frames_in_place = 0
            self._sightings = 0
            found = HarmonicFindings(suspects=self._suspects(far, harmonics, f_rev_hz))
        had_other_comb = self._other_spacing > 0
        if self._looks % _IDLE_FRAMES == 0 or not found.is_proved or had_other_comb:
            corrected = spacing * (1 + found.error)
            self._other_spacing = self._other_comb(peaks, corrected, found.is_proved)
        if self._other_spacing > 0:
            megahertz = self._other_spacing * self._bin_hz / 1e6
            found = found._replace(contradiction=f"the harmonics are {megahertz:.4g} MHz apart")
        elif not near and any(map(_is_half_harmonic, harmonics)):
            midway = "a line lies midway between two harmonics: is f_rev twice the true one?"
            found = found._replace(contradiction=midway)
        self.findings = found
        self._looks += 1
        self.idle_frames = 0 if near or far or found.contradiction else _IDLE_FRAMES

    def _peaks(self, bins: Complexes) -> Doubles:
        peaks = find_peaks(bins, self._span[0])
        if not len(peaks):
            return peaks
        low, high = self._band
        centres = peaks[:, CENTRE]
        widths = peaks[:, WIDTH]
        from_edge = np.minimum(centres - low, high - centres)
        is_undistorted = (widths < _LINE_BINS) | (from_edge > _EDGE_WIDTHS * widths)
        return without_notched(peaks[is_undistorted], self._notches, self._notch_reach)

    def _as_harmonics(self, peaks: Doubles, spacing: float) -> list[_Harmonic]:
        """Without those that have stood still while f_rev has ramped: they are interference.

        A harmonic that was in its place stays one. It is then f_rev that has moved without cause.
        """
        ramp = abs(spacing / self._spacing_before - 1)
        standing = [] if self._is_following else self._centres_before
        self._centres_before = peaks[:, CENTRE].tolist()
        self._spacing_before = spacing
        harmonics = []
        for centre, sigma, width, energy in peaks.tolist():
            should_move = centre * ramp > SIGMAS * _TONE_BINS
            if should_move and any(abs(centre - old) < _TONE_BINS for old in standing):
                continue
            order = max(round(centre / (spacing * (1 + self._mean.value))), 1)
            error = centre / (order * spacing) - 1
            harmonics.append(_Harmonic(energy, order, error, sigma / centre, width))
        return harmonics

    @property
    def _is_following(self) -> bool:
        return self._frames_in_place > _FOLLOWED_FRAMES

    def _near_their_places(self, harmonics: list[_Harmonic]) -> list[_Harmonic]:
        """Or else the followed one, wherever a ramp that f_rev has missed may have taken it."""
        near = [h for h in harmonics if abs(h.error) < LARGEST_F_REV_ERROR and h.tune < self._mask]
        if near or not self._is_following:
            return near
        strong = (h for h in harmonics if h.energy > _FADED * self._energy)
        return [h for h in strong if self._is_within_a_step(h)]

    def _is_within_a_step(self, harmonic: _Harmonic) -> bool:
        step = abs(harmonic.error - self._mean.value)
        return step < LARGEST_STEP and step * harmonic.order < _LARGEST_STEP_TUNE

    def _measure(self, near: list[_Harmonic], f_rev_hz: float) -> HarmonicFindings:
        """One harmonic that confirms f_rev outweighs all others."""
        confirming = [h for h in near if abs(h.error) < SIGMAS * h.sigma]
        best = max(confirming or near)
        alike = [h for h in near if abs(h.error - best.error) < SIGMAS * (h.sigma + best.sigma)]
        variance = 1 / sum(h.sigma**-2 for h in alike)
        error = variance * sum(h.error / h.sigma**2 for h in alike)
        mean = self._mean
        mean.add(error, variance)
        is_harmless = abs(mean.value) * best.order < HARMLESS_TUNE
        self._energy = best.energy
        self._sightings = 0 if is_harmless else self._sightings + 1
        self._frames_in_place += is_harmless
        if abs(mean.value) > LARGEST_F_REV_ERROR:
            return HarmonicFindings(contradiction=_objection(best, f_rev_hz, mean.value))
        if not mean.is_significant:
            return HarmonicFindings(is_proved=True)
        is_unproved = best.is_tone or self._sightings < _PROVING_SIGHTINGS
        is_lone = len({harmonic.order for harmonic in alike}) == 1
        if is_unproved and is_lone and not is_harmless:
            return HarmonicFindings(suspects=(Suspect(_objection(best, f_rev_hz, mean.value)),))
        return HarmonicFindings(
            error=mean.value,
            sigma=math.sqrt(mean.variance),
            is_proved=is_harmless or not is_lone,
        )

    def _suspects(
        self, far: list[_Harmonic], all_peaks: list[_Harmonic], f_rev_hz: float
    ) -> tuple[Suspect, ...]:
        """A bunch's harmonic is a steady line, and a coasting beam's the band's strongest peak."""
        suspects = []
        line = max((h for h in far if h.width < _LINE_BINS), default=None)
        if line is None:
            self._steadiness = _Steadiness()
        elif self._steadiness.is_steady_with(line.energy):
            suspects.append(Suspect(_objection(line, f_rev_hz, line.error), line.tune))
        broad = [h for h in all_peaks if h.width >= _LINE_BINS]
        if broad and (strongest := max(broad)) in far:
            low, high = self._searched
            others = (h.tune for h in broad if h not in far)
            leaves_a_sideband = any(low <= tune <= high for tune in others)
            tune = math.nan if leaves_a_sideband else strongest.tune
            suspects.append(Suspect(_objection(strongest, f_rev_hz, strongest.error), tune))
        return tuple(suspects)

    def _other_comb(self, peaks: Doubles, spacing: float, is_proved: bool) -> float:
        """The spacing of a comb that f_rev cannot have made, or NaN."""
        if len(peaks) < 2:
            return math.nan
        spacings = (FINEST_SPACING_BINS, math.inf)
        found = find_combs(peaks, peaks, self._span, self._span, spacings, math.nan)
        best = best_combs(distinct(found), followed=None, is_mixed=True, has_range=False)
        if not best:
            return math.nan
        other = best[0].spacing
        # A ring with several bunches shows only every second or third harmonic.
        if _is_multiple(other, spacing):
            return math.nan
        # Beside harmonics that fit, a comb is a clock's unless it takes them in.
        is_a_clock = is_proved and not _is_multiple(spacing, other)
        return math.nan if is_a_clock else other


def _may_be_harmonic(peak: _Harmonic) -> bool:
    return abs(peak.error) < _LARGEST_SUSPECTED_ERROR and peak.tune < _LARGEST_SUSPECTED_TUNE


def _is_half_harmonic(peak: _Harmonic) -> bool:
    """Twice f_rev folds a pair of sidebands onto one tune too, but not their harmonic."""
    return peak.is_tone and abs(abs(peak.error) - 0.5 / peak.order) < SIGMAS * peak.sigma
