"""A spectrum taken without beam, which later frames are divided by in absolute frequency."""

import os
import tempfile
import zipfile
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from preprocessing.arrays import Doubles, Floats
from preprocessing.errors import InputError
from preprocessing.settings import MAX_FRAME_LENGTH

FORMAT_VERSION = 1
MIN_FRAMES = 16
"""With fewer, the reference's own noise could pass for lines."""
_MAX_FILE_BYTES = 16 * MAX_FRAME_LENGTH + 4096  # of one array: more than any spectrum needs
_SMOOTHING_REACHES = (1, 3, 9, 27, 81)  # bins on each side, tried in turn
_AGREEMENT_SIGMAS = 2.5  # two running means agree if intervals of so many sigmas overlap
_MEDIAN_BINS = 33  # of the running median that a line is held against
_LINE_RATIO = 2.5  # times that median
_LINE_REACH_BINS = 1.25  # a line also hides its neighbours
_SLACK_BINS = 2  # the band may reach so far past the reference
_LOWEST_POWER = 1e-14  # of the highest; it keeps the logarithm finite


@dataclass(frozen=True, eq=False)
class ReferenceSpectrum:
    """Mean power without beam, in arbitrary units."""

    frequencies_hz: Doubles
    power: Doubles
    averages: float
    """Independent samples behind each value."""
    power_y: Doubles | None = None
    """Set if both planes were taken; `power` is then that of x."""

    def of_planes(self, plane: str) -> list[Self]:
        """One for each measured plane."""
        if self.power_y is None:
            if plane == "both":
                raise InputError("the reference spectrum is of one plane; take one of both")
            return [self]
        x = replace(self, power_y=None)
        y = replace(self, power=self.power_y, power_y=None)
        return {"x": [x], "y": [y], "both": [x, y]}[plane]

    def save(self, path: str | Path) -> None:
        """Write an .npz file under exactly this name, whole or not at all."""
        path = Path(path)
        second: dict[str, Any] = {} if self.power_y is None else {"power_y": self.power_y}
        with tempfile.TemporaryDirectory(dir=path.parent, prefix=".reference") as folder:
            draft = Path(folder) / path.name
            with draft.open("wb") as file:
                np.savez(
                    file,
                    reference_version=FORMAT_VERSION,
                    frequencies_hz=self.frequencies_hz,
                    power=self.power,
                    averages=self.averages,
                    **second,
                )
                file.flush()
                os.fsync(file.fileno())
            draft.replace(path)

    @classmethod
    def load(cls, path: str | Path) -> Self:
        """Raises InputError for a file that is missing, damaged, foreign or too new."""
        name = f"reference spectrum {path}"
        try:
            with zipfile.ZipFile(path) as archive:
                version = int(_read_array(archive, "reference_version").item())
                if version > FORMAT_VERSION:
                    raise InputError(
                        f"{name} has format version {version}; "
                        f"this release reads up to {FORMAT_VERSION}"
                    )
                frequencies_hz = _read_array(archive, "frequencies_hz")
                power = _read_array(archive, "power")
                averages = float(_read_array(archive, "averages").item())
                has_y = "power_y.npy" in archive.namelist()
                power_y = _read_array(archive, "power_y") if has_y else power
        except InputError:
            raise
        except OSError as error:
            raise InputError(f"cannot read {name}: {error.strerror or error}") from error
        except (
            zipfile.BadZipFile, zlib.error, KeyError, ValueError, TypeError, EOFError,
            OverflowError, MemoryError, NotImplementedError,
        ) as error:  # fmt: skip
            raise InputError(f"{path} is damaged, or is no reference spectrum") from error
        if not (
            frequencies_hz.ndim == 1
            and frequencies_hz.shape == power.shape == power_y.shape
            and len(power) > 1
            and np.isfinite([frequencies_hz, power, power_y]).all()
            and (np.diff(frequencies_hz) > 0).all()
            and min(power.min(), power_y.min()) > 0
            and 1 <= averages < np.inf
        ):
            raise InputError(f"{name} needs rising frequencies, each with a positive power")
        return cls(frequencies_hz, power, averages, power_y if has_y else None)

    def correction(self, frequencies_hz: Doubles) -> tuple[Floats, NDArray[np.bool_]]:
        """For each frequency, the gain that flattens the floor, and whether a line is there."""
        own_hz = self.frequencies_hz
        own_bin_hz = own_hz[1] - own_hz[0]
        slack_hz = _SLACK_BINS * own_bin_hz
        if frequencies_hz[0] < own_hz[0] - slack_hz or frequencies_hz[-1] > own_hz[-1] + slack_hz:
            raise InputError(
                f"the reference spectrum covers {own_hz[0]:.9g}:{own_hz[-1]:.9g} Hz, "
                f"but the band is {frequencies_hz[0]:.9g}:{frequencies_hz[-1]:.9g} Hz"
            )
        import scipy.ndimage  # slow to import, and needed only here

        # Lines are hidden, not divided out: their strength seldom stays as it was.
        around = scipy.ndimage.median_filter(self.power, _MEDIAN_BINS, mode="nearest")
        is_line = self.power > _LINE_RATIO * around
        floor = _denoised(np.where(is_line, around, self.power), self.averages)
        gain = np.interp(frequencies_hz, own_hz, np.median(floor) / floor)
        lines_below = np.concatenate(([0], np.cumsum(is_line)))
        reach_hz = _LINE_REACH_BINS * max(own_bin_hz, frequencies_hz[1] - frequencies_hz[0])
        first = np.searchsorted(own_hz, frequencies_hz - reach_hz)
        stop = np.searchsorted(own_hz, frequencies_hz + reach_hz)
        is_near_line = lines_below[stop] > lines_below[first]
        return gain.astype(np.float32), is_near_line


def _read_array(archive: zipfile.ZipFile, key: str) -> Doubles:
    entry = archive.getinfo(f"{key}.npy")
    if entry.file_size > _MAX_FILE_BYTES:
        raise ValueError("larger than any spectrum")
    with archive.open(entry) as file:
        values = np.lib.format.read_array(file, allow_pickle=False)
    return values.astype(np.float64, casting="same_kind")


def _denoised(power: Doubles, averages: float) -> Doubles:
    """At each bin, the widest running mean that agrees with all narrower ones.

    Left in, the reference's own noise would be a fixed pattern that a tracker could lock on.
    """
    logs = np.log(power)
    sums = np.concatenate(([0], np.cumsum(logs)))
    index = np.arange(len(logs))
    best = logs
    bin_margin = _AGREEMENT_SIGMAS / np.sqrt(averages)
    # Where all intervals so far overlap. The first is doubled, since one bin's own outlier is no
    # reason to stop smoothing.
    low = logs - 2 * bin_margin
    high = logs + 2 * bin_margin
    for reach in _SMOOTHING_REACHES:
        first = np.maximum(index - reach, 0)
        stop = np.minimum(index + reach + 1, len(logs))
        mean = (sums[stop] - sums[first]) / (stop - first)
        margin = bin_margin / np.sqrt(stop - first)
        low = np.maximum(low, mean - margin)
        high = np.minimum(high, mean + margin)
        best = np.where(low <= high, mean, best)
    return np.exp(best)


class ReferenceCapture:
    """Averages the next frames' power spectra."""

    def __init__(self, frequencies_hz: Doubles, samples_per_bin: float, frames: int) -> None:
        if frames < MIN_FRAMES:
            raise InputError(
                f"a reference spectrum needs {MIN_FRAMES} frames or more, not {frames}"
            )
        self._frequencies_hz = frequencies_hz
        self._averages = frames * samples_per_bin
        self._frames = frames
        self._frames_left = frames
        self._totals = np.zeros((2, len(frequencies_hz)))

    def add(self, powers: Sequence[Floats]) -> ReferenceSpectrum | None:
        """Takes each plane's power. Gives the finished reference, once this is its last frame."""
        totals = self._totals[: len(powers)]
        totals += powers
        self._frames_left -= 1
        if self._frames_left:
            return None
        means = [
            np.maximum(total / self._frames, _LOWEST_POWER * total.max() + 1e-300)
            for total in totals
        ]
        power_y = means[1] if len(means) > 1 else None
        return ReferenceSpectrum(self._frequencies_hz, means[0], self._averages, power_y)
