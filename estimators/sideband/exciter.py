"""The band that the user has named as the knock-out exciter's."""

from estimators.sideband.partners import Consensus
from preprocessing.settings import Acquisition
from preprocessing.spectrum import Spectrum

_REACH_WIDTHS = 2.0  # RMS widths; a leak further from a sideband no longer pulls its fit


def harmonic_of(side: int, tune: float) -> float:
    """The frequency ÷ f_rev of a folded tune on one side."""
    return (side + 1) // 2 + (-tune if side % 2 else tune)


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
        """Whether it reaches a sideband at this frequency ÷ f_rev."""
        if not self.is_named:
            return False
        reach = _REACH_WIDTHS * width
        bands = [self._harmonics] if self._harmonics else []
        if self._hertz:
            low_hz, high_hz = self._hertz
            bands.append((low_hz / f_rev_hz, high_hz / f_rev_hz))
        return any(low - reach < harmonic < high + reach for low, high in bands)

    def may_cover(self, tune: float, width: float) -> bool:
        """The same for a folded tune, where the exciter's harmonic was not named."""
        if self._fractions is None:
            return False
        low, high = self._fractions
        reach = _REACH_WIDTHS * width
        return any(low - reach < fraction < high + reach for fraction in (tune, 1 - tune))

    def carries(self, spectrum: Spectrum, consensus: Consensus, tune: float, width: float) -> bool:
        """Whether the tune rests on a sideband that it may cover."""
        if self.may_cover(tune, width) and not consensus.is_confirmed:
            return True
        reach = _REACH_WIDTHS * max(width, spectrum.resolution)
        return any(
            self.covers(harmonic_of(side, tune), width, spectrum.f_rev_hz)
            for side in spectrum.sides.covering(tune, reach)
            if side not in consensus.spoilt
        )
