"""What one plane's stages need for a given spectrum, beyond what they do for samples."""

import math

from preprocessing.given_spectra.reader import SpectrumReader
from preprocessing.given_spectra.spikes import SpikeFinder
from preprocessing.settings import Acquisition
from preprocessing.spectrum import Advice, Spectrum

_REPLAN_RATIO = 1.5  # by which a bin's worth may change, before the floor needs other blocks


class GivenPlane:
    """For each frame, call `begin_frame` before the floor is divided out, and `weigh` after."""

    def __init__(self, acquisition: Acquisition, reader: SpectrumReader, channel: int) -> None:
        self._keeps_lines = acquisition.keeps_lines
        self._reader = reader
        self._channel = channel
        self.samples_per_bin = 1.0
        """Independent samples of the power that each bin of this frame is worth."""
        self.reset()

    def reset(self) -> None:
        """Forget the tones."""
        self._spikes = SpikeFinder(self._reader.power.shape[1])
        self._planned_samples = math.nan

    @property
    def line_count(self) -> int:
        """The tones that were found in the last frame."""
        return self._spikes.count

    def begin_frame(self) -> bool:
        """Gives whether a bin's worth has changed so much that the floor must be learned afresh."""
        self.samples_per_bin = self._reader.scatters[self._channel].samples_per_bin
        if 1 / _REPLAN_RATIO < self.samples_per_bin / self._planned_samples < _REPLAN_RATIO:
            return False
        self._planned_samples = self.samples_per_bin
        return True

    def weigh(self, spectrum: Spectrum, advice: Advice) -> None:
        """Scale the spectrum's weights of 1, and zero those of missing bins and of tones."""
        spectrum.weight[:] *= self.samples_per_bin
        spectrum.weight[self._reader.is_missing[self._channel]] = 0
        if not self._keeps_lines:
            self._spikes.hide(spectrum, self._reader.scatters[self._channel], advice)
        self._reader.note_hidden(self._channel, spectrum.weight == 0)
