"""A first look at an unknown recording. It needs no f_rev, and compiles nothing.

survey     reads the file once, into levels and a waterfall of bounded size
peaks      finds the floor, the lines and the broader bands of a mean spectrum
pattern    reads those as harmonics and sidebands, which gives f_rev
zones      says in which Nyquist zone that can be
findings   does all that where f_rev is steady
proposal   makes the options for `replay`
words      and `picture` tell the user
"""

from collections.abc import Iterable
from pathlib import Path

from schottky_tune.inspection.findings import Inspector
from schottky_tune.inspection.proposal import propose
from schottky_tune.inspection.survey import Survey
from schottky_tune.inspection.words import Report
from schottky_tune.recordings import Frame, Recording

__all__ = ["Inspection"]


class Inspection:
    """Reads all of a recording's `frames`, which may pass through a progress bar."""

    def __init__(self, recording: Recording, frames: Iterable[Frame]) -> None:
        self._name = recording.path.name
        self.survey = Survey(recording)
        self.survey.read(frames)
        is_centre_known = "center_frequency" not in recording.assumed
        self.findings = Inspector(self.survey, is_centre_known).findings()
        self.proposal = propose(
            self.survey, self.findings, is_centre_known, recording.is_frame_length_free
        )
        self.report = Report(self.survey, self.findings, self.proposal, is_centre_known)

    @property
    def has_spectrum(self) -> bool:
        """False if no stretch of the recording is finite and varies."""
        return bool(self.survey.counts.any())

    def save_picture(self, path: Path) -> None:
        """It needs a spectrum."""
        from schottky_tune.inspection.picture import Picture  # matplotlib is slow to import

        title = f"{self._name}: {self.report.heading()}"
        Picture(self.survey, self.findings, self.proposal).save(path, title)
