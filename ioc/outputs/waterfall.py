"""The recent folded spectra as an image, with the tune of each row."""

import math
import statistics
from collections.abc import Sequence

import numpy as np

from estimators.plane import Plane
from estimators.reading import Quality, Reading
from ioc.input_pvs import WATERFALL_COLUMNS, WATERFALL_ROWS
from ioc.live_pvs import Pvs, valid_if
from ioc.outputs.results import Results
from ioc.transport.record import Record
from preprocessing.arrays import Floats


class Waterfalls:
    """One for each plane. Use it on the chain's thread."""

    def __init__(self, pvs: Pvs, planes: Sequence[Plane], results: Results) -> None:
        self._pvs = pvs
        self._results = results
        bins = pvs["TUNE_AXIS"].length
        self._planes = [
            _Waterfall(plane, records, bins)
            for plane, records in zip(planes, pvs.planes, strict=True)
        ]
        self._has_frames = False

    def add(self, readings: Sequence[Reading]) -> None:
        """The frame that has just been measured, with its readings as they were posted."""
        self._has_frames = True
        for plane, reading in zip(self._planes, readings, strict=True):
            plane.add(reading)

    def end_row(self) -> None:
        """A slow period without any frame gives no row."""
        if not self._has_frames:
            return
        self._has_frames = False
        for plane in self._planes:
            with self._pvs.hub.lock:
                plane.end_row(have_frames_stopped=self._results.fresh_since is None)
                self._pvs.hub.send()


class _Waterfall:
    """A row sums all of its frames, and so shows a beam that no single one does."""

    def __init__(self, plane: Plane, records: dict[str, Record], bins: int) -> None:
        self._plane = plane
        self._image = records["WATERFALL"]
        self._tunes = records["WATERFALL_TUNE"]
        self._rows = records["WATERFALL_ROW"]
        self._rows.value = np.full(WATERFALL_ROWS, math.nan)
        self._image.value = np.zeros(self._image.length, np.float32)
        self._tunes.value = np.full(WATERFALL_ROWS, math.nan)
        self._power = np.zeros(bins, np.float32)
        self._weight = np.zeros(bins, np.float32)
        self._first_bins = np.arange(WATERFALL_COLUMNS) * bins // WATERFALL_COLUMNS
        self._ok_tunes: list[float] = []

    def add(self, reading: Reading) -> None:
        spectrum = self._plane.spectrum
        if spectrum is not None and self._plane.last_estimate is not None:
            self._power += spectrum.x
            self._weight += spectrum.w
        if reading.quality == Quality.OK:
            self._ok_tunes.append(reading.tune)

    def end_row(self, have_frames_stopped: bool) -> None:
        row = self._row()
        tune = statistics.fmean(self._ok_tunes) if self._ok_tunes else math.nan
        alarm = valid_if(bool(row.any()) and not have_frames_stopped)
        self._image.post_now(np.concatenate((row, self._image.value[: -len(row)])), *alarm)
        tunes = np.append(tune, self._tunes.value[:-1])
        self._tunes.post(tunes, self._image.stamp_ns, *alarm)
        # Phoebus leaves out a point only if its y is NaN.
        rows = np.where(np.isnan(tunes), math.nan, np.arange(WATERFALL_ROWS))
        self._rows.post(rows, self._image.stamp_ns, *alarm)
        self._power[:] = 0
        self._weight[:] = 0
        self._ok_tunes.clear()

    def _row(self) -> Floats:
        """Power ÷ floor in each column."""
        spectrum = self._plane.spectrum
        resolution = spectrum.resolution if spectrum else 0.0
        # Wide enough to bridge the empty columns of a coarse spectrum.
        window = np.bartlett(2 * math.floor(resolution * 2 * WATERFALL_COLUMNS) + 3)
        power = np.convolve(np.add.reduceat(self._power, self._first_bins), window, "same")
        weight = np.convolve(np.add.reduceat(self._weight, self._first_bins), window, "same")
        row = np.zeros(WATERFALL_COLUMNS, np.float32)
        np.divide(power, weight, out=row, where=weight > 0, casting="same_kind")
        return row
