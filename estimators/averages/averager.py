"""sums → mean spectra → sidebands → findings → Average."""

import logging
import math

import numpy as np

from estimators.averages import checks
from estimators.averages.beam import Beam
from estimators.averages.checks import Findings, first_check
from estimators.averages.chromatic import slip
from estimators.averages.intervals import Interval
from estimators.averages.means import Means, means_of
from estimators.averages.optics import LOWER, UPPER, Optics, has_both_signs, measure_optics, sign_of
from estimators.averages.picture import pictures
from estimators.averages.result import Average, FittedSpectrum, Measurement, unmeasured
from estimators.averages.scoring import Steps
from estimators.averages.sidebands import SidebandFinder
from estimators.averages.steadiness import contradicts_frames, is_driven, is_steady
from estimators.averages.values import if_precise, measure_snr, measure_spacing, measure_tune
from estimators.averages.widths import chromatic_width
from estimators.base import Estimate
from estimators.quality import Facts
from estimators.reading import Quality, Reason
from estimators.settings import Estimation, Machine
from estimators.sideband.boxes import running_sums, stretch
from estimators.sideband.exciter import Exciter, Peak
from estimators.sideband.partners import has_partner
from estimators.sideband.shape import LINE_WIDTH_TUNE, SPACING
from preprocessing.folding import spectrum_of
from preprocessing.periodogram import Periodogram
from preprocessing.settings import Acquisition
from preprocessing.spectrum import MAX_SIDES

_POWER_RATIO = 2.0  # between partners: what the pickup's response may explain, as in `partners`
_VOUCHING_SHARE = 0.7  # of the frames; where more are OK on a line, that line is the beam
_VOUCHED_TUNE = 1e-3  # how far from their mean track the line may be


class Averager:
    """Turns an interval into its Average. It keeps nothing from one interval to the next."""

    def __init__(self, acquisition: Acquisition, estimation: Estimation, machine: Machine) -> None:
        self._taper = Periodogram(acquisition).taper
        self.configure(acquisition, estimation, machine)

    def configure(self, acquisition: Acquisition, estimation: Estimation, machine: Machine) -> None:
        """Take up the settings that may change while frames run."""
        self._acquisition = acquisition
        self._exciter = Exciter(acquisition)
        self._max_sigma = estimation.max_sigma
        self._machine = machine

    def warm_up(self) -> None:
        """Fit both kinds of sideband, so that no kernel is compiled or loaded between frames."""
        axis = np.arange(4096) / 8192 - sum(self._acquisition.searched_tunes) / 2
        smooth = np.exp(-0.5 * (axis / 3e-3) ** 2)
        comb = smooth * np.cos(np.pi * axis / 4e-3) ** 20
        estimate = Estimate(math.nan, math.nan)
        facts = Facts(estimate, estimate.beam, math.inf)
        for sideband in (smooth, comb):
            spectrum = spectrum_of(1 + 100 * sideband, 1 / 8192, self._acquisition)
            interval = Interval(start=0, periods=1, bins=spectrum.sides.x.shape[1])
            interval.add(spectrum, facts, f_rev_sigma=0.0, period=0)
            self.measure(interval)
        stretch(running_sums(smooth, smooth), 1.0, 1.0)  # `widths` calls it near the resonance

    def measure(self, interval: Interval) -> Average:
        """The interval's Average, in one go."""
        steps = self.steps(interval)
        while True:
            try:
                next(steps)
            except StopIteration as end:
                return end.value

    def steps(self, interval: Interval) -> Steps[Average]:
        """`measure` in short pieces. Like the chain, it never raises."""
        try:
            return (yield from self._steps(interval))
        except (ArithmeticError, LookupError, ValueError):
            logging.getLogger(__name__).warning("The fit of an interval failed", exc_info=True)
            time = self._time(interval)
            return unmeasured(time, Reason.FAILURE, Quality.BAD_FRAME, interval.frames)

    def _steps(self, interval: Interval) -> Steps[Average]:
        periods = interval.periods
        doubts = {reason: count / periods for reason, count in interval.doubts.items()}
        findings = Findings(
            good_share=interval.frames / periods,
            repeated_share=interval.repeats / periods,
            doubts=doubts,
        )
        if not interval.frames:
            return self._without_beam(interval, findings, FittedSpectrum())
        means = means_of(interval, self._taper)
        yield
        finder = SidebandFinder(means, self._exciter, interval.mean_f_rev_hz)
        lowest_line, highest_line = self._where_a_line_is_beam(interval, means)
        beam = yield from finder.find(lowest_line, highest_line)
        if beam is not None:
            findings = self._findings(findings, interval, means, beam)
            yield
        if beam is None or findings.evidence < checks.DETECTED:
            spectrum, _ = pictures(means, beam=None)
            return self._without_beam(interval, findings, spectrum)
        spectrum, close_ups = pictures(means, beam)
        yield
        tune = measure_tune(interval, means, beam)
        findings = findings._replace(is_precise=tune.sigma <= self._max_sigma)
        check = first_check(findings, checks.TUNE)
        optics = self._optics(findings, interval, means, beam)
        no_satellites = _ruled_out(findings, checks.SATELLITES)
        no_widths = _ruled_out(findings, checks.WIDTHS)
        return Average(
            time=self._time(interval),
            tune=tune.value,
            sigma=tune.sigma,
            quality=check.quality if check else Quality.OK,
            reason=check.reason if check else Reason.NONE,
            chromaticity=optics.chromaticity,
            momentum_spread=optics.momentum_spread,
            synchrotron_tune=no_satellites or if_precise(measure_spacing(means, beam)),
            snr=_ruled_out(findings, checks.SNR) or measure_snr(means, beam),
            lower_width=no_widths or self._width(means, beam, LOWER),
            upper_width=no_widths or self._width(means, beam, UPPER),
            frames=interval.frames,
            spectrum=spectrum,
            close_ups=close_ups,
        )

    def _time(self, interval: Interval) -> float:
        return (interval.start + interval.periods / 2) * self._acquisition.period_s

    def _without_beam(
        self, interval: Interval, findings: Findings, spectrum: FittedSpectrum
    ) -> Average:
        check = first_check(findings, checks.TUNE)
        assert check is not None  # at the latest, NO_SIDEBAND applies
        quality = max(check.quality, Quality.NO_SIGNAL)
        average = unmeasured(self._time(interval), check.reason, quality, interval.frames)
        return average._replace(spectrum=spectrum)

    def _where_a_line_is_beam(self, interval: Interval, means: Means) -> tuple[float, float]:
        """From which bin to which. A mean spectrum cannot tell a lone line from a tone, but the
        frames' statistics can."""
        if self._acquisition.keeps_lines:
            return -math.inf, math.inf
        if min(interval.ok, interval.totals.tracked) <= _VOUCHING_SHARE * interval.frames:
            return math.inf, -math.inf  # nowhere
        track = interval.totals.shift / interval.totals.tracked + means.per_tune / 4
        reach = _VOUCHED_TUNE * means.per_tune + means.blur.resolution
        return track - reach, track + reach

    def _findings(self, known: Findings, interval: Interval, means: Means, beam: Beam) -> Findings:
        consensus = beam.consensus
        clean = beam.clean
        tune = beam.centre / means.per_tune
        width = beam.leader.band.width / means.per_tune
        peak = Peak(
            tune=tune,
            width=width,
            form=beam.form,
            is_line=width < LINE_WIDTH_TUNE,
            is_confirmed=consensus.is_confirmed,
            is_on_named_side=any(fit.band.is_excited for fit in clean),
        )
        bands = [fit.band for fit in beam.fits]
        is_lone_hump = beam.leader.band.may_be_resonator and not has_partner(
            beam.leader.band, bands
        )
        has_known_floor = interval.has_reference or self._acquisition.keeps_lines
        is_too_open = beam.form.sigma / means.per_tune > self._max_sigma
        has_satellites = any(fit.scored.shape[SPACING] for fit in clean)
        eta = slip(self._machine, interval.mean_f_rev_hz)
        return known._replace(
            disputed_share=interval.disputed / interval.frames,
            has_f_rev_jump=interval.has_f_rev_jump,
            evidence=beam.evidence,
            has_gap=consensus.has_gap,
            has_parted=consensus.has_parted,
            rests_on_exciter=self._exciter.carries(peak, interval.mean_f_rev_hz),
            may_be_resonator=is_lone_hump and not has_known_floor,
            is_too_lopsided=is_too_open and not beam.form.is_gaussian,
            lopsided_share=interval.lopsided / interval.frames,
            is_foreign=consensus.is_foreign,
            rival=beam.rival,
            contradicts_frames=contradicts_frames(interval, means, beam),
            remembered_share=interval.remembered / interval.frames,
            is_whole=any(fit.band.is_whole for fit in clean),
            satellite_doubt=beam.leader.band.satellite_doubt,
            is_steady=is_steady(interval, means, beam),
            has_satellites=has_satellites,
            has_ring=None not in (self._machine.circumference, self._machine.gamma_transition),
            has_slip=abs(eta) > 0,
            has_both_sidebands=beam.is_folded or has_both_signs(beam.fits),
            has_shared_rows=interval.totals.stop_side - interval.totals.first_side > MAX_SIDES,
            is_spoilt=_is_spoilt(beam) or is_driven(interval, beam),
            misfit=max(fit.band.outline.misfit for fit in clean),
            has_moments=beam.form.is_schottky and not has_satellites,
        )

    def _optics(self, findings: Findings, interval: Interval, means: Means, beam: Beam) -> Optics:
        if missing := _ruled_out(findings, checks.SNR):  # that concerns the whole interval
            return Optics(missing, missing)
        ruled_out = _ruled_out(findings, checks.OPTICS)
        return measure_optics(interval, means, beam, self._machine, ruled_out)

    def _width(self, means: Means, beam: Beam, sign: int) -> Measurement:
        """Of the clearest sideband of this sign."""
        fits = [fit for fit in beam.fits if sign_of(fit, self._machine) == sign]
        if beam.is_folded:
            return Measurement(reason=Reason.FAINT)
        if not fits:
            return Measurement(reason=Reason.ONE_SIDEBAND)
        spoilt = beam.consensus.spoilt
        fit = max(fits, key=lambda f: (f.band.side not in spoilt, f.band.is_whole, f.band.evidence))
        if fit.band.side in spoilt:
            return Measurement(reason=Reason.SPOILT_SIDEBAND)
        if not fit.band.is_detected:
            return Measurement(reason=Reason.FAINT)
        if not fit.band.is_whole:
            return Measurement(reason=Reason.CUT_OFF)
        return if_precise(chromatic_width(means, beam, fit))


def _is_spoilt(beam: Beam) -> bool:
    """Whether the unspoilt sidebands lack a sign, or differ too much in power."""
    weakest = min(fit.band.area + 2 * fit.band.area_sigma for fit in beam.used)
    is_complete = beam.is_folded or has_both_signs(beam.used)
    return beam.area > _POWER_RATIO * weakest or not is_complete


def _ruled_out(findings: Findings, concern: str) -> Measurement | None:
    """What stands in for a value that the table of checks rules out."""
    check = first_check(findings, concern)
    return Measurement(reason=check.reason) if check else None
