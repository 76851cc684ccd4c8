"""The level, the mean spectrum and the waterfall of a recording, with its peaks marked."""

import math
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from preprocessing.arrays import Doubles
from schottky_tune.inspection.findings import Findings
from schottky_tune.inspection.peaks import Peak, floor_of, in_cells
from schottky_tune.inspection.proposal import Proposal
from schottky_tune.inspection.survey import Survey
from schottky_tune.inspection.words import unit_of

_SPECTRUM_POINTS = 1500
_WATERFALL_COLUMNS = 600
_CLOSE_UP_SHARE = 0.25  # of the spectrum; peaks that lie within less are shown enlarged
_CLOSE_UP_WIDTHS = 20  # of a peak, on each side of the outermost
_CLOSE_UP_BINS = 100
_LABELLED_HARMONICS = 16
_DEEPEST_DB = 40  # under the passband's floor
_MARK_OFFSET = 0.04  # of the axis' height
_HARMONIC = "#2e9e5b"
_SIDEBAND = "#e4572e"
_OTHER = "#7b4fa3"


class Picture:
    """The waterfall shares its frequencies with the spectrum above, and its time with the level."""

    def __init__(self, survey: Survey, found: Findings, proposal: Proposal) -> None:
        self._survey = survey
        self._found = found
        self._proposal = proposal
        self._power = survey.mean_power(found.stretch.rows)
        self._floor = floor_of(self._power)
        self._reference = float(np.median(self._floor[self._bins(*found.passband_hz)]))
        ends_hz = found.zone.span(*survey.frequencies_hz[[0, -1]].tolist())
        self._scale_hz, unit = unit_of(max(map(abs, ends_hz)))
        self._label = f"Frequency ({unit})"
        if survey.acquisition.turn_by_turn:
            self._scale_hz, self._label = survey.acquisition.rate_hz, "Folded tune"
        elif found.is_zone_open:
            self._label += ", if it is in the first Nyquist zone"
        elif proposal.center_frequency_hz is not None:
            self._label += f", if the centre is at {proposal.center_frequency_hz:.9g} Hz"

    def save(self, path: Path, title: str) -> None:
        """The suffix picks the format."""
        everything = slice(0, len(self._power))
        shown = self._close_up() or everything
        rows = [["whole", "."]] * (shown != everything)
        rows += [["spectrum", "legend"], ["waterfall", "level"]]
        heights = [2, 3, 4.5][-len(rows) :]
        page = Figure(figsize=(12, sum(heights) + 0.5), layout="constrained")
        axes = page.subplot_mosaic(rows, width_ratios=(5, 1), height_ratios=heights)  # type: ignore[arg-type]
        if "whole" in axes:
            self._draw_spectrum(axes["whole"], everything)
            axes["whole"].set_xlabel(self._label)
        self._draw_spectrum(axes["spectrum"], shown)
        self._mark(axes["spectrum"])
        self._draw_waterfall(axes["waterfall"], shown)
        self._draw_level(axes["level"])
        axes["waterfall"].sharex(axes["spectrum"])
        axes["level"].sharey(axes["waterfall"])
        axes["legend"].axis("off")
        axes["legend"].legend(*axes["spectrum"].get_legend_handles_labels(), frameon=False, loc=6)
        page.suptitle(title, x=0.01, ha="left", parse_math=False)
        page.savefig(path, dpi=130)

    def _bins(self, low_hz: float, high_hz: float) -> slice:
        start, stop = np.searchsorted(self._survey.frequencies_hz, (low_hz, high_hz)).tolist()
        return slice(start, stop + 1)

    def _close_up(self) -> slice | None:
        found = self._found
        peaks = found.harmonics + [peak for tune in found.tunes for peak in tune.sidebands]
        peaks = peaks or found.stretch.peaks
        if not peaks or found.is_ramped or self._survey.acquisition.turn_by_turn:
            return None
        margin_hz = max(_CLOSE_UP_WIDTHS * peak.width for peak in peaks)
        margin_hz = max(margin_hz, _CLOSE_UP_BINS * self._survey.bin_hz)
        centres = [peak.centre for peak in peaks]
        bins = self._bins(min(centres) - margin_hz, max(centres) + margin_hz)
        return bins if bins.stop - bins.start < _CLOSE_UP_SHARE * len(self._power) else None

    def _places(self, sampled_hz: Doubles) -> Doubles:
        return self._found.zone.analogue(sampled_hz) / self._scale_hz

    def _decibels(self, power: Doubles) -> Doubles:
        return np.asarray(10 * np.log10(np.maximum(power / self._reference, 1e-20)))

    def _draw_spectrum(self, axes: Axes, shown: slice) -> None:
        sampled_hz = self._survey.frequencies_hz[shown]
        bins = math.ceil(len(sampled_hz) / _SPECTRUM_POINTS)
        places = self._places(in_cells(sampled_hz, bins))
        power = self._power[shown]
        mean_db = self._decibels(in_cells(power, bins))
        highest_db = self._decibels(power[: len(places) * bins].reshape(-1, bins).max(axis=1))
        if bins > 1:  # a line would vanish in the mean
            axes.plot(places, highest_db, c="#a9c4dd", lw=0.6, label="Highest bin")
        rows = self._found.stretch.rows
        start_s, stop_s = self._survey.edges_s[[rows.start, rows.stop]]
        when = f",\n{start_s:.3g} to {stop_s:.3g} s" * (len(rows) < self._survey.rows)
        axes.plot(places, mean_db, c="#1f5f99", lw=0.7, label=f"Mean spectrum{when}")
        low_db = max(np.quantile(mean_db, 0.005), -_DEEPEST_DB) - 1
        high_db = highest_db.max() + 0.15 * (highest_db.max() - low_db) + 1
        axes.set(xlim=sorted(places[[0, -1]]), ylim=(low_db, high_db), ylabel="Over the noise (dB)")
        axes.ticklabel_format(axis="x", useOffset=False)
        axes.grid(alpha=0.3)
        if self._proposal.band_hz and not self._proposal.needs_zone:
            low, high = (end_hz / self._scale_hz for end_hz in self._proposal.band_hz)
            axes.axvspan(low, high, color="#f0a500", alpha=0.08, lw=0, label="--band")

    def _mark(self, axes: Axes) -> None:
        found = self._found
        lines = [peak for peak in found.others if peak.is_line]
        bands = [peak for peak in found.others if not peak.is_line]
        self._mark_peaks(axes, found.harmonics, "v", _HARMONIC, "Harmonic")
        for tune, marker in zip(found.tunes, "osDP", strict=False):
            label = "Sideband" if self._proposal.needs_zone else f"Tune {tune.value:.3f}"
            self._mark_peaks(axes, tune.sidebands, marker, _SIDEBAND, label)
        self._mark_peaks(axes, lines, "x", _OTHER, "Stray line" if found.lattice else "Line")
        self._mark_peaks(axes, bands, "^", _OTHER, "Other band" if found.lattice else "Band")
        if found.lattice and len(found.harmonics) <= _LABELLED_HARMONICS:
            for peak in found.harmonics:
                number = round(found.zone.analogue(peak.centre) / found.lattice.spacing)
                axes.annotate(
                    str(number),
                    self._over(axes, peak),
                    (0, 6),
                    textcoords="offset points",
                    ha="center",
                    color=_HARMONIC,
                )

    def _over(self, axes: Axes, peak: Peak) -> tuple[float, float]:
        reach_hz = peak.width + self._survey.bin_hz
        top = self._power[self._bins(peak.centre - reach_hz, peak.centre + reach_hz)].max()
        place = self._found.zone.analogue(peak.centre) / self._scale_hz
        return place, float(self._decibels(top) + _MARK_OFFSET * np.ptp(axes.get_ylim()))

    def _mark_peaks(
        self, axes: Axes, peaks: list[Peak], marker: str, colour: str, label: str
    ) -> None:
        if peaks:
            places, levels_db = zip(*(self._over(axes, peak) for peak in peaks), strict=True)
            axes.plot(places, levels_db, marker, c=colour, ms=5, label=label)

    def _draw_waterfall(self, axes: Axes, shown: slice) -> None:
        survey = self._survey
        sampled_hz = survey.frequencies_hz[shown]
        bins = math.ceil(len(sampled_hz) / _WATERFALL_COLUMNS)
        floor = in_cells(self._floor[shown], bins)
        with np.errstate(all="ignore"):
            levels = in_cells(survey.power[:, shown], bins) / floor / survey.counts[:, None]
            levels_db = np.ma.masked_invalid(10 * np.log10(levels))
        edges_hz = sampled_hz[0] + survey.bin_hz * (bins * np.arange(len(floor) + 1) - 0.5)
        top_db = float(np.clip(np.quantile(levels_db.compressed(), 0.999), 6, 25))
        mesh = axes.pcolormesh(
            self._places(edges_hz),
            survey.edges_s,
            levels_db,
            cmap="Blues",
            vmin=0,
            vmax=top_db,
            rasterized=True,
        )
        axes.figure.colorbar(
            mesh, location="bottom", aspect=70, pad=0.01, label="Over the floor (dB)"
        )
        counts_turns = survey.acquisition.rate_hz == 1
        axes.set(xlabel=self._label, ylabel="Turn" if counts_turns else "Time (s)")
        axes.set_ylim(survey.edges_s[-1], survey.edges_s[0])

    def _draw_level(self, axes: Axes) -> None:
        survey = self._survey
        edges_s = survey.edges_s
        if survey.acquisition.spectra:
            total = survey.power.sum(axis=1) / np.maximum(survey.counts, 1)
            axes.stairs(total / total.max(), edges_s, orientation="horizontal", baseline=None)
            axes.set_xlabel("Total power")
        else:
            for name, rms in zip(survey.channel_names, survey.rms.T, strict=True):
                label = f"RMS of {name}" if len(survey.channel_names) > 1 else "RMS"
                axes.stairs(rms, edges_s, orientation="horizontal", baseline=None, label=label)
            peak = survey.peak.max(axis=1)
            axes.stairs(
                peak, edges_s, orientation="horizontal", baseline=None, ec="0.4", label="Peak"
            )
            axes.set_xlabel("Level" + ", clipped" * ("is clipped" in survey.faults))
            axes.legend(fontsize="small", loc="lower center")
        axes.set_xlim(left=0)
        axes.locator_params(axis="x", nbins=3)
        axes.tick_params(labelleft=False)
        axes.grid(alpha=0.3)
