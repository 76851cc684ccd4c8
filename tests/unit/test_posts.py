"""A source's post is cut into frames, whatever its layout."""

import numpy as np
import pytest

from ioc.inputs.posts import PostCutter
from ioc.settings import IocSettings
from preprocessing.errors import BadFrame
from preprocessing.settings import Acquisition

LENGTH = 256
FRAMES = np.arange(3 * 2 * LENGTH).reshape(3, 2, LENGTH)
CHANNELS = np.concatenate(FRAMES, axis=1)


def cut(values, frame_stamp=None, **settings):
    acquisition = Acquisition(sample_rate=256e3, f_rev=1e5, frame_length=LENGTH, **settings)
    return PostCutter(acquisition, IocSettings(frame_stamp=frame_stamp)).cut(values)


@pytest.mark.parametrize(
    "post",
    [FRAMES.ravel(), FRAMES, FRAMES.reshape(3, -1), CHANNELS, CHANNELS.T],
    ids=["flat", "frames of rows", "a row for each frame", "a row for each channel", "interleaved"],
)
def test_every_layout_gives_the_same_frames(post):
    frames = [frame.values for frame in cut(post, channels=2)]
    np.testing.assert_array_equal(frames, FRAMES.reshape(3, -1))


def test_as_many_rows_as_channels_are_channels():
    frames = [frame.values for frame in cut(CHANNELS[:, : 2 * LENGTH], channels=2)]
    np.testing.assert_array_equal(frames, FRAMES[:2].reshape(2, -1))


def test_iq_pairs_may_be_a_dimension():
    pairs = np.arange(2 * LENGTH * 2).reshape(-1, 2)
    frames = [frame.values for frame in cut(pairs, center_frequency=1e6)]
    np.testing.assert_array_equal(frames, pairs.reshape(2, -1))


def test_interleaved_signals_are_not_taken_for_frames():
    with pytest.raises(BadFrame, match="8 by 256"):
        cut(np.zeros((LENGTH, 8)))


@pytest.mark.parametrize("size", [0, LENGTH - 1, 2 * LENGTH + 1])
def test_no_whole_number_of_frames_stays_uncut(size):
    (frame,) = cut(np.zeros(size))
    assert len(frame.values) == size


@pytest.mark.parametrize(
    ("frame_stamp", "offsets_ms", "doubt_ms"),
    [
        ("start", [0, 1, 2], 0),
        ("middle", [-1, 0, 1], 0),
        ("end", [-2, -1, 0], 0),
        (None, [-2, -1, 0], 2),
    ],
)
def test_frames_are_timed_from_the_stamped_one(frame_stamp, offsets_ms, doubt_ms):
    frames = cut(np.zeros(3 * LENGTH), frame_stamp)
    assert [frame.offset_ns / 1e6 for frame in frames] == offsets_ms
    assert frames[0].stamp_doubt_s == pytest.approx(doubt_ms / 1e3)
