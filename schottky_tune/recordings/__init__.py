"""Recorded samples in the formats that people bring, as a stream of frames."""

from schottky_tune.recordings.recording import Frame, Recording, Selection, open_recording

__all__ = ["Frame", "Recording", "Selection", "open_recording"]
