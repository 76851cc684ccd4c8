"""Other peaks than the tracked one: interference, or the other plane's coupled tune."""

import math

from preprocessing.jit import f32, kernel
from preprocessing.spectrum import Floats

_SIGNIFICANT = 4.5  # standard deviations of the noise in a window
_LINE_WIDTH = 0.5e-3
_FORGET_AFTER_FRAMES = 10
# A rival that has lasted is not gone because it is out of sight: it may be passing the track.
_LASTING_FRAMES, _LONGEST_DOUBT = 8, 72


@kernel
def _excess(x: Floats, w: Floats, first: int, stop: int) -> tuple[float, float]:
    xs, ws = x[max(first, 0) : max(stop, 0)], w[max(first, 0) : max(stop, 0)]
    power, weight = f32(0), f32(0)
    for k in range(len(xs)):
        power, weight = power + xs[k], weight + ws[k]
    return float(power - weight), float(weight)


@kernel
def peak_powers(x: Floats, w: Floats, tune: float, width: float) -> tuple[float, float]:
    """Height above the floor of the tracked peak and of the highest other one, or 0 if there
    is none, each averaged over the same window."""
    centre, half = round(tune * 2 * len(x)), round(max(2.5 * width, 5e-3) * 2 * len(x))
    own, own_weight = _excess(x, w, centre - half, centre + half + 1)
    rival = 0.0
    for start in range(centre % half - half, len(x), half):
        if abs(start + half - centre) >= 2 * half:
            excess, weight = _excess(x, w, start, start + 2 * half)
            if excess > _SIGNIFICANT * math.sqrt(weight + 1):
                rival = max(rival, excess / max(weight, own_weight))
    return max(own, 0.0) / max(own_weight, 1e-9), rival


class Rivals:
    """Compares powers, which unlike likelihoods do not favour the tracked peak's own shape."""

    def __init__(self, keeps_lines: bool) -> None:
        self._keeps_lines = keeps_lines
        self._beam = self._clutter = 0.0
        self._last_beam = self._last_beam_width = self._width = 0.0
        self._frames_without_peak = 0
        self.start_track()

    def start_track(self) -> None:
        self._own = self._rival = 0.0
        self._frames = self._doubt = 0
        self._is_contested = False

    def add(self, own: float, rival: float, width: float, is_present: bool) -> None:
        self._width = width
        self._frames += 1
        share = max(1 / self._frames, 0.15)
        self._own += share * (own - self._own)
        self._rival += share * (rival - self._rival)
        # A peak that may itself be a line does not win by its power.
        may_be_line = width < _LINE_WIDTH and not self._keeps_lines
        is_rivalled = self._rival > (0.1 if may_be_line else 0.7) * self._own
        self._is_contested = is_rivalled or rival > own
        if is_rivalled and is_present:
            self._doubt = min(self._doubt + 1, _LONGEST_DOUBT)
        elif self._doubt:
            self._doubt -= 1
        self._frames_without_peak = 0 if is_present else self._frames_without_peak + 1
        if self._frames_without_peak > _FORGET_AFTER_FRAMES:
            self._beam = self._clutter = 0.0

    def remember_as_beam(self) -> None:
        """The track is trusted, so whatever else shows now is not the beam."""
        self._beam += 0.1 * (self._own - self._beam)
        self._clutter += 0.1 * (self._rival - self._clutter)
        self._last_beam += 0.02 * (self._own - self._last_beam)
        self._last_beam_width += 0.02 * (self._width - self._last_beam_width)

    @property
    def is_ambiguous(self) -> bool:
        return self._is_contested or self._doubt > _LASTING_FRAMES

    @property
    def is_outshone(self) -> bool:
        return self._frames >= 4 and self._rival > 1.5 * self._own and not self._keeps_lines

    @property
    def is_clutter(self) -> bool:
        """The beam has gone, and the track is on something that was there beside it, or that
        is both far weaker and far narrower than the beam was."""
        is_remnant = self._own < 0.5 * self._last_beam and self._width < 0.5 * self._last_beam_width
        return is_remnant or self._own < min(0.6 * self._beam, 3 * self._clutter)
