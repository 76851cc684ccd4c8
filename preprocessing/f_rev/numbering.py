"""Which harmonic a line is, or a comb's spacing. Frequencies are in spectrum bins from 0 Hz.

With several bunches the RF harmonic and its multiples stand far over the others, and make a comb
of their own. Weak lines between its teeth, or the sidebands, then show the true f_rev.
"""

import math
from typing import NamedTuple

import numpy as np

from preprocessing.arrays import Complexes, Doubles, Floats
from preprocessing.f_rev.agreement import Agreement, Folder, over_floor
from preprocessing.f_rev.combs import LARGEST_STEP, Interval
from preprocessing.f_rev.peaks import CENTRE, ENERGY, SIGMA, WIDTH

_USUAL_ORDERS = range(1, 17)  # RF harmonic numbers that are tried without a range
_MOST_ADMITTED = 8  # harmonic numbers; a range that admits more does not help
_MULTIPLES = (2, 3, 4)  # of a spacing, which may itself be a fraction of f_rev
_FINEST_BINS = 16  # of a spacing that can still be told, if only to ask for longer frames

# Lines between the teeth.
_TONE_BINS = 0.7  # RMS width; noise widens a weak tone so far
_TONE_SIGMA_BINS = 0.25  # a narrow sideband's centroid is less sure
_REACH_SIGMAS = 4.0
_CHANCE = 0.01  # that unrelated tones would fit as well
_MOST_TUNES = 2  # of a beam; tones that fold onto more are not its sidebands
_UNLIKE_ENERGY = 100  # a ratio; no pickup makes a beam's sidebands differ so much
_SIMPLEST_ORDERS = 4  # up to this, tones at one tune may as well be harmonics

# Sidebands.
_SIGNIFICANT_SIGMAS = 6.0  # noise stays under 5.5
_FINE_COMB_SIGMAS = 8.0  # a few stray peaks fit one of many fine spacings with up to 7.9
_CLEARLY_BETTER = 1.2  # twice or half of f_rev does worse than f_rev by 1.41
_BETTER_THAN_TWO_TUNES = 1.5  # two tunes that meet at a third of f_rev gain 1.15; true ones 1.73
_BELOW_HALF_INTEGER = 0.485  # tune; no beam lives nearer to 0.5
_LONGEST_SUM = 16  # frames from one folding to the next, which takes longer than a frame


class Division(NamedTuple):
    """What the lines between a comb's teeth say."""

    order: int = 1
    """The spacing is so many times f_rev."""
    is_certain: bool = True
    """If not, they may be stray, or a beam's coherent sidebands."""


def admitted_orders(frequency: float, spacings: Interval) -> range:
    """The harmonic numbers that put f_rev in its range; none, if those are many."""
    finest, coarsest = spacings
    orders = range(max(math.ceil(frequency / coarsest), 1), math.floor(frequency / finest) + 1)
    return orders if coarsest < math.inf and len(orders) <= _MOST_ADMITTED else range(0)


def tones_of(peaks: Doubles) -> Doubles:
    """The rows of a peak table that may be a bunched beam's harmonics."""
    return peaks[(peaks[:, WIDTH] < _TONE_BINS) & (peaks[:, SIGMA] < _TONE_SIGMA_BINS)]


def _orders(frequency: float, spacings: Interval) -> list[int]:
    orders = {*_USUAL_ORDERS, *admitted_orders(frequency, spacings)}
    return sorted(order for order in orders if frequency / order >= _FINEST_BINS)


def divide_by_tones(tones: Doubles, spacing: float, sigma: float, spacings: Interval) -> Division:
    """The least division of the spacing that takes in the most tones between its teeth."""
    places = tones[:, CENTRE] / spacing
    reaches = _REACH_SIGMAS * np.hypot(tones[:, SIGMA], places * sigma) / spacing
    is_between = np.abs(places - np.rint(places)) > 2 * reaches
    orders = _orders(spacing, spacings)
    if not is_between.any() or not orders:
        return Division()
    places = places[is_between]
    reaches = reaches[is_between]
    divided = np.outer(orders, places)
    fits = np.abs(divided - np.rint(divided)) < np.outer(orders, reaches)
    best = int(fits.sum(axis=1).argmax())
    order = orders[best]
    is_tooth = fits[best]
    choices = math.comb(len(places), int(is_tooth.sum()))
    if not is_tooth.any() or choices * np.prod(2 * order * reaches[is_tooth]) > _CHANCE:
        return Division()
    steps = np.rint(divided[best, is_tooth]).astype(int) % order
    tunes = set(np.minimum(steps, order - steps).tolist())
    if (
        len(tunes) == 1
        and order > _SIMPLEST_ORDERS
        and order not in admitted_orders(spacing, spacings)
    ):
        return Division()
    energies = tones[is_between, ENERGY][is_tooth]
    are_unlike = energies.max() > _UNLIKE_ENERGY * energies.min()
    most_tunes = 1 if order <= _SIMPLEST_ORDERS else _MOST_TUNES
    are_midway = order == 2 and len(energies) > 1  # no beam lives at a tune of 0.5
    return Division(order, is_certain=bool(are_unlike or are_midway or len(tunes) > most_tunes))


def has_only_even_teeth(peaks: Doubles, spacing: float, sigma: float) -> bool:
    """Whether the peaks in their places are those of twice the spacing, and of no more."""
    places = peaks[:, CENTRE] / spacing
    reaches = _REACH_SIGMAS * np.hypot(peaks[:, SIGMA], places * sigma) / spacing
    orders = np.rint(places[np.abs(places - np.rint(places)) < reaches]).astype(int)
    return len(orders) > 1 and math.gcd(*orders.tolist()) == 2


class SidebandVote:
    """Sums the frames' spectra while f_rev is in doubt, and folds them ever more seldom."""

    def __init__(self, first_bin: float, spacings: Interval) -> None:
        self._first_bin = first_bin
        self._spacings = spacings
        self.reset()

    def reset(self) -> None:
        """Forget the spectra. The next frame is folded at once."""
        self._sum: Floats | None = None
        self._frames = 0
        self._frames_due = 1
        self._folded: tuple[Doubles, int] = np.ones(1), 0
        self._votes: dict[int, float | None] = {}
        """By frequency, in steps of LARGEST_STEP. A vote stands until another overturns it."""
        self._renewed: set[int] = set()
        self._last_period = -math.inf

    @property
    def is_fresh(self) -> bool:
        """Whether the votes take in the last frame."""
        return self._frames == 0

    def add(self, bins: Complexes, period: int) -> None:
        """Take the segments × bins of the band's transverse signal, once for each period."""
        if period == self._last_period:
            return
        if period - self._last_period > _LONGEST_SUM:
            self.reset()
        self._last_period = period
        power = (bins.real**2 + bins.imag**2).sum(axis=0)
        self._sum = power if self._sum is None else self._sum + power
        self._frames += 1
        if self._frames < self._frames_due:
            return
        self._folded = over_floor(self._sum), self._frames
        self._renewed.clear()
        self._sum = None
        self._frames = 0
        self._frames_due = min(2 * self._frames_due, _LONGEST_SUM)

    def order_of(self, frequency: float) -> float | None:
        """The frequency ÷ the f_rev that the sidebands clearly fit best; None if there is none."""
        key = round(math.log(frequency) / LARGEST_STEP)
        if key not in self._renewed:
            levels, frames = self._folded
            folder = Folder(levels, self._first_bin, frames, frequency)
            orders = {1, *_orders(frequency, self._spacings), *(1 / m for m in _MULTIPLES)}
            agreements = {n: folder.agreement(frequency / n, _highest_tune(n)) for n in orders}
            winner = _winner(agreements)
            earlier = self._votes.get(key)
            # A tune that passes 0.25 fits half of f_rev for a while, so that vote must be renewed.
            self._votes[key] = winner or (None if earlier == 2 else earlier)
            self._renewed.add(key)
        return self._votes[key]


def _highest_tune(order: float) -> float:
    """Half of f_rev turns a tune of 0.25 into 0.5, where each sideband would count twice."""
    return _BELOW_HALF_INTEGER if order == 2 else 0.5


def _winner(agreements: dict[float, Agreement]) -> float | None:
    order = max(agreements, key=lambda order: agreements[order].sigmas)
    best = agreements.pop(order)
    needed = _SIGNIFICANT_SIGMAS if order <= _SIMPLEST_ORDERS else _FINE_COMB_SIGMAS
    if best.sigmas < needed or not best.is_even:
        return None
    if order > 2 and best.sigmas < _BETTER_THAN_TWO_TUNES * agreements[1].sigmas:
        return None
    rivals = (rival.sigmas for rival in agreements.values() if rival.is_even)
    return order if best.sigmas > _CLEARLY_BETTER * max(rivals, default=0) else None
