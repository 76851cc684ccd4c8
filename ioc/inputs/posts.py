"""A source's post, cut into frames and placed in time."""

from typing import NamedTuple

from numpy.typing import NDArray

from ioc.settings import IocSettings
from preprocessing.errors import BadFrame
from preprocessing.settings import Acquisition

# Where in a post lies the frame that its timestamp belongs to: 0 is the first, and 1 the last.
_STAMPED_PLACE = {"start": 0.0, "middle": 0.5, "end": 1.0, None: 1.0}


class PostedFrame(NamedTuple):
    """One frame of a post."""

    values: NDArray
    """Channel after channel."""
    place: int
    offset_ns: int
    """From the post's timestamp to this frame's."""
    stamp_doubt_s: float
    waited_s: float
    """The time that the frames before it may take."""


class PostCutter:
    """A post that holds no whole number of frames is passed on uncut, for the chain to refuse."""

    def __init__(self, acquisition: Acquisition, settings: IocSettings) -> None:
        self._channels = acquisition.channels
        self._is_iq = acquisition.is_iq
        self._row = acquisition.frame_length * (2 if acquisition.is_iq else 1)
        self._period_s = acquisition.period_s
        self._frame_stamp = settings.frame_stamp

    def cut(self, values: NDArray) -> list[PostedFrame]:
        """Raises BadFrame for an array whose dimensions fit no frame."""
        frames = self._frames(values)
        last = len(frames) - 1
        stamped = _STAMPED_PLACE[self._frame_stamp] * last
        doubt_s = last * self._period_s if self._frame_stamp is None else 0.0
        return [
            PostedFrame(
                values=frame,
                place=place,
                offset_ns=round((place - stamped) * self._period_s * 1e9),
                stamp_doubt_s=doubt_s,
                waited_s=place * self._period_s,
            )
            for place, frame in enumerate(frames)
        ]

    def _frames(self, values: NDArray) -> NDArray:
        """[frames, values of a frame]."""
        frame_size = self._channels * self._row
        if not values.size or values.size % frame_size:
            return values.reshape(1, -1)
        dimensions = values.shape[::-1]
        values = values.squeeze()
        if self._is_iq and values.ndim > 1 and values.shape[-1] == 2:
            values = values.reshape(*values.shape[:-2], -1)
        if values.ndim == 2 and values.shape[1] == self._channels and not self._is_iq:
            values = values.T  # each row held one sample of every channel
        if values.ndim == 2 and len(values) == self._channels:
            values = values.reshape(self._channels, -1, self._row).swapaxes(0, 1)
        if values.ndim > 1 and values.shape[-1] not in (self._row, frame_size):
            raise BadFrame(
                f"its dimensions {' by '.join(map(str, dimensions))} do not fit frames of "
                f"{self._row} values in each of {self._channels} channels"
            )
        return values.reshape(-1, frame_size)
