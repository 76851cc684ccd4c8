"""One cycle's spectra in one plane, kept at a byte for each bin."""

import math
from collections.abc import Sequence
from typing import Annotated

import numpy as np
from numpy.typing import NDArray

from preprocessing.arrays import DoubleRows, Doubles, FloatRows
from preprocessing.folding import empty_sides
from preprocessing.kernels.jit import f32, fast_exp, fast_log, kernel
from preprocessing.kernels.lanes import highest
from preprocessing.spectrum import Spectrum

Codes = NDArray[np.uint8]
CodeRows = Annotated[Codes, 2]

HIDDEN = 0
"""The code of a bin without weight. The others are steps of the log of power ÷ floor."""
_CODES_PER_E_FOLD = 8 / math.log(2)  # rounding then adds 2.5 % to a power that scatters by 100 %
_CODE_OF_FLOOR = 49  # so that the codes span −18 to +77 dB
_HIGHEST_CODE = 255
_LEAST_WEIGHT = 0.5  # of a frame's highest; the bins with more are all given their mean weight
_PIECE = 128  # points whose memory is taken at a time

FACTS = 6
"""A frame's facts are a vector of so many numbers. The first four are as in `Spectrum`."""
FIRST_HARMONIC, RESOLUTION, F_REV_HZ, SMEAR, WEIGHT, TUNE_SIGMA = range(FACTS)
"""WEIGHT is that of a bin, or 0 without a frame. TUNE_SIGMA is what f_rev's sigma adds."""


@kernel
def _encode(spectrum: Spectrum, tune_sigma: float, codes: Codes, facts: Doubles) -> None:
    power = spectrum.power
    weight = spectrum.weight
    least_weight = f32(_LEAST_WEIGHT) * highest(weight)
    weights = f32(0)
    shown = f32(0)
    for k in range(len(codes)):
        level = f32(_CODES_PER_E_FOLD) * fast_log(power[k] + f32(1e-9)) + f32(_CODE_OF_FLOOR + 0.5)
        code = np.int32(min(max(level, f32(1)), f32(_HIGHEST_CODE)))
        is_shown = weight[k] > least_weight
        codes[k] = code if is_shown else np.int32(HIDDEN)
        weights += weight[k] * f32(is_shown)
        shown += f32(is_shown)
    facts[FIRST_HARMONIC] = spectrum.first_harmonic
    facts[RESOLUTION] = spectrum.resolution
    facts[F_REV_HZ] = spectrum.f_rev_hz
    facts[SMEAR] = spectrum.smear
    facts[WEIGHT] = weights / max(shown, f32(1))
    facts[TUNE_SIGMA] = tune_sigma


@kernel
def power_of(code: np.uint8) -> np.float32:
    """Power ÷ floor."""
    return fast_exp((f32(np.int32(code)) - f32(_CODE_OF_FLOOR)) * f32(1 / _CODES_PER_E_FOLD))


@kernel
def _add_to_sums(spectrum: Spectrum, sums: FloatRows) -> None:
    power = spectrum.power
    weight = spectrum.weight
    excess = sums[0]
    samples = sums[1]
    for k in range(len(power)):
        excess[k] += weight[k] * (power[k] - f32(1))
        samples[k] += weight[k]


class CycleSpectra:
    """It keeps the first points of the cycle that fit into `most_bytes`."""

    def __init__(self, most_bytes: float) -> None:
        self._most_bytes = most_bytes
        self._pieces: dict[int, tuple[CodeRows, DoubleRows]] = {}
        self.bins = 0
        self.has_reference = False
        self.points = 0
        """Up to the last one that has a frame."""
        self.bytes = 0
        self.without_beam: FloatRows = np.zeros((2, 0), np.float32)
        """(2, bins): the sums of excess power and of weight, over frames that were not OK."""

    def add(self, point: int, spectrum: Spectrum, tune_sigma: float, is_ok: bool) -> None:
        """`tune_sigma` is what the uncertainty of f_rev adds to the sigma of the frame's tune."""
        piece, row = divmod(point, _PIECE)
        if piece not in self._pieces and not self._take_piece(piece, len(spectrum.power)):
            return
        codes, facts = self._pieces[piece]
        _encode(spectrum, tune_sigma, codes[row], facts[row])
        self.points = point + 1
        self.has_reference = spectrum.has_reference
        if not is_ok:
            _add_to_sums(spectrum, self.without_beam)

    def has_frames(self) -> NDArray[np.bool_]:
        """For each point."""
        has_frame = np.zeros(self.points + _PIECE, bool)
        for piece, (_, facts) in self._pieces.items():
            has_frame[piece * _PIECE : (piece + 1) * _PIECE] = facts[:, WEIGHT] > 0
        return has_frame[: self.points]

    def frame(self, point: int) -> tuple[Codes, Doubles] | None:
        """Its codes and its facts. Without a frame, it is None or its WEIGHT is 0."""
        piece, row = divmod(point, _PIECE)
        if piece not in self._pieces:
            return None
        codes, facts = self._pieces[piece]
        return codes[row], facts[row]

    def _take_piece(self, piece: int, bins: int) -> bool:
        """Gives whether there was room for it."""
        if not self.bins:
            self.bins = bins
            self.without_beam = np.zeros((2, bins), np.float32)
            self.bytes = self.without_beam.nbytes
        needed = _PIECE * (bins + FACTS * np.dtype(float).itemsize)
        if self.bytes + needed > self._most_bytes:
            return False
        self._pieces[piece] = np.empty((_PIECE, bins), np.uint8), np.zeros((_PIECE, FACTS))
        self.bytes += needed
        return True


def load_recording_kernels() -> None:
    """So that `CycleSpectra.add` compiles nothing between frames."""
    ones = np.ones(1, np.float32)
    spectrum = Spectrum(ones, ones, empty_sides(0, 0), f_rev_hz=1.0, resolution=1.0)
    spectrum.power = spectrum.weight = ones
    CycleSpectra(math.inf).add(0, spectrum, tune_sigma=0.0, is_ok=False)


class Frames:
    """The frames of several cycles at one point, side by side for the kernels."""

    def __init__(self, cycles: Sequence[CycleSpectra]) -> None:
        self._cycles = cycles
        self.codes: CodeRows = np.zeros((len(cycles), max(c.bins for c in cycles)), np.uint8)
        self.facts: DoubleRows = np.zeros((len(cycles), FACTS))

    def go_to(self, point: int) -> None:
        """Fill `codes` (cycles, bins) and `facts` (cycles, FACTS)."""
        for index, cycle in enumerate(self._cycles):
            if frame := cycle.frame(point):
                self.codes[index], self.facts[index] = frame
            else:
                self.facts[index, WEIGHT] = 0
