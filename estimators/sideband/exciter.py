"""The band that the user has named as the knock-out exciter's.

Its leak into the pickup lies on one sideband. A bunch's answer to it lies on all of them: it peaks
at the tune if the band covers that, and else at the nearer end of the band.
"""

from typing import NamedTuple

from estimators.sideband.form import Form
from preprocessing.settings import Acquisition

_REACH_WIDTHS = 2.0  # RMS widths; a leak further from a sideband no longer pulls its fit
_INSIDE_WIDTHS = 1.5  # RMS widths from the band's ends; a peak that is nearer may be held by one
_NEAR_END_TUNE = 1e-3  # the same for a narrow peak, since the band is named only so exactly


def harmonic_of(side: int, tune: float) -> float:
    """The frequency ÷ f_rev of a folded tune on one side."""
    return (side + 1) // 2 + (-tune if side % 2 else tune)


class Peak(NamedTuple):
    """What carries the tune."""

    tune: float
    width: float
    """RMS, in tune."""
    form: Form
    is_line: bool
    """It is as narrow as a tone, and has no satellites."""
    is_confirmed: bool
    """Two sidebands agree on it, or the clean one of two is known."""
    is_on_named_side: bool
    """One of its sidebands lies where the band was named, in Hz or in harmonics."""


class Exciter:
    """Its band may be named in Hz, in harmonics, or as fractions of an unknown harmonic.

    Widths are RMS, in tune.
    """

    def __init__(self, acquisition: Acquisition) -> None:
        tunes = acquisition.exciter_tunes
        is_fractional = tunes is not None and tunes[1] <= 1
        self._hertz = acquisition.exciter_band
        self._fractions = tunes if is_fractional else None
        self._harmonics = None if is_fractional else tunes
        self.is_named = bool(self._hertz or tunes)

    def covers(self, harmonic: float, width: float, f_rev_hz: float) -> bool:
        """Whether its leak reaches a sideband at this frequency ÷ f_rev."""
        if not self.is_named:
            return False
        reach = _REACH_WIDTHS * width
        return any(low - reach < harmonic < high + reach for low, high in self._bands(f_rev_hz))

    def carries(self, peak: Peak, f_rev_hz: float) -> bool:
        """Whether the peak may be the exciter's own, or an answer that is not at the tune."""
        bands = self._bands(f_rev_hz)
        depth = _depth(peak.tune, bands + self._fractional_bands())
        if depth < -_REACH_WIDTHS * peak.width:
            return False
        form = peak.form
        if peak.is_line or form.may_be_beside_tune:
            return True
        if form.is_peaked and depth > _INSIDE_WIDTHS * peak.width:
            return False  # neither a leak nor a band's end makes a resonance's peak
        if peak.is_on_named_side:
            return True
        if peak.is_confirmed:
            is_at_end = abs(depth) < max(_INSIDE_WIDTHS * peak.width, _NEAR_END_TUNE)
            is_plain_sideband = form.is_proven_gaussian and peak.width > _NEAR_END_TUNE
            may_be_held = is_at_end and not is_plain_sideband
            return (form.is_flat or may_be_held) and not form.has_unlike_widths
        return _depth(peak.tune, self._fractional_bands()) > -_REACH_WIDTHS * peak.width

    def _bands(self, f_rev_hz: float) -> list[tuple[float, float]]:
        """Those whose harmonic is known, as frequency ÷ f_rev."""
        bands = [self._harmonics] if self._harmonics else []
        if self._hertz:
            low_hz, high_hz = self._hertz
            bands.append((low_hz / f_rev_hz, high_hz / f_rev_hz))
        return bands

    def _fractional_bands(self) -> list[tuple[float, float]]:
        return [self._fractions] if self._fractions else []


def _depth(tune: float, bands: list[tuple[float, float]]) -> float:
    """How far any sideband of a folded tune lies inside a band; negative outside them all."""
    deepest = -1.0
    for low, high in bands:
        middle = (low + high) / 2
        distance = abs(abs(middle - round(middle)) - tune)
        deepest = max(deepest, (high - low) / 2 - distance)
    return deepest
