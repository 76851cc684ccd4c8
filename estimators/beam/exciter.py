"""The band that the user has named as the knock-out exciter's."""

from preprocessing.settings import Acquisition


def harmonic_of(side: int, tune: float) -> float:
    """The frequency ÷ f_rev of a folded tune on one side."""
    return (side + 1) // 2 + (-tune if side % 2 else tune)


class Exciter:
    def __init__(self, acquisition: Acquisition) -> None:
        self._hertz, tunes = acquisition.exciter_band, acquisition.exciter_tunes
        is_fractional = tunes is not None and tunes[1] <= 1
        self._fractions = tunes if is_fractional else None
        self._harmonics = None if is_fractional else tunes
        self.has_frequencies = bool(self._hertz or self._harmonics)

    def covers(self, harmonic: float, reach: float, f_rev_hz: float) -> bool:
        """Whether it comes within reach of a frequency ÷ f_rev."""
        bands = [self._harmonics] if self._harmonics else []
        if self._hertz:
            bands.append((self._hertz[0] / f_rev_hz, self._hertz[1] / f_rev_hz))
        return any(low - reach < harmonic < high + reach for low, high in bands)

    def may_cover(self, tune: float, reach: float) -> bool:
        """The same for a folded tune, where the exciter's harmonic was not named."""
        if self._fractions is None:
            return False
        low, high = self._fractions
        return any(low - reach < own < high + reach for own in (tune, 1 - tune))
