"""sums → mean spectra → sidebands → findings → Average."""

import logging
import math

import numpy as np

from estimators.averages import checks
from estimators.averages.beam import Beam, Fitted
from estimators.averages.checks import Findings, first_check
from estimators.averages.chromatic import Width, slip, solve
from estimators.averages.intervals import Interval
from estimators.averages.means import Means, means_of
from estimators.averages.picture import pictures
from estimators.averages.result import Average, FittedSpectrum, Measurement, unmeasured
from estimators.averages.scoring import Steps
from estimators.averages.sidebands import SidebandFinder
from estimators.averages.steadiness import is_steady
from estimators.averages.values import measure_snr, measure_spacing, measure_tune, measure_width
from estimators.base import Estimate
from estimators.quality import Facts
from estimators.reading import Quality, Reason
from estimators.settings import Estimation, Machine
from estimators.sideband.exciter import Exciter
from estimators.sideband.shape import SPACING
from preprocessing.folding import spectrum_of
from preprocessing.periodogram import Periodogram
from preprocessing.settings import Acquisition
from preprocessing.spectrum import MAX_SIDES

_LARGEST_SIGMA = 0.25  # of a value; with more, it is not given
_POWER_RATIO = 2.0  # between partners: what the pickup's response may explain, as in `partners`
_VOUCHING_SHARE = 0.7  # of the frames; where more are OK on a line, that line is the beam
_VOUCHED_TUNE = 1e-3  # how far from their mean track the line may be
_LOWER = -1  # the sign of ± q in (n ± q) f_rev
_UPPER = 1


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
        chromaticity, momentum_spread = self._optics(findings, interval, means, beam)
        no_satellites = _ruled_out(findings, checks.SATELLITES)
        no_widths = _ruled_out(findings, checks.WIDTHS)
        return Average(
            time=self._time(interval),
            tune=tune.value,
            sigma=tune.sigma,
            quality=check.quality if check else Quality.OK,
            reason=check.reason if check else Reason.NONE,
            chromaticity=chromaticity,
            momentum_spread=momentum_spread,
            synchrotron_tune=no_satellites or _if_precise(measure_spacing(means, beam)),
            snr=_ruled_out(findings, checks.SNR) or measure_snr(means, beam),
            lower_width=no_widths or self._width(means, beam, _LOWER),
            upper_width=no_widths or self._width(means, beam, _UPPER),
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
        may_be_exciter = self._exciter.may_cover(tune, width) and not consensus.is_confirmed
        eta = slip(self._machine, interval.mean_f_rev_hz)
        return known._replace(
            disputed_share=interval.disputed / interval.frames,
            has_f_rev_jump=interval.has_f_rev_jump,
            evidence=beam.evidence,
            has_gap=consensus.has_gap,
            has_parted=consensus.has_parted,
            rests_on_exciter=may_be_exciter or any(fit.band.is_excited for fit in clean),
            is_foreign=consensus.is_foreign,
            rival=beam.rival,
            remembered_share=interval.remembered / interval.frames,
            is_whole=any(fit.band.is_whole for fit in clean),
            satellite_doubt=beam.leader.band.satellite_doubt,
            is_steady=is_steady(interval, means, beam),
            has_satellites=any(fit.scored.shape[SPACING] for fit in clean),
            has_ring=None not in (self._machine.circumference, self._machine.gamma_transition),
            has_slip=abs(eta) > 0,
            has_both_sidebands=beam.is_folded or _has_both_signs(beam.fits),
            has_shared_rows=interval.totals.stop_side - interval.totals.first_side > MAX_SIDES,
            is_spoilt=_is_spoilt(beam),
            misfit=max(fit.scored.misfit for fit in clean),
        )

    def _sign(self, fit: Fitted) -> int:
        """That of ± q in (n ± q) f_rev. Folding swaps the sidebands of a tune above 0.5."""
        return _UPPER if fit.band.side % 2 == self._machine.upper_half else _LOWER

    def _width(self, means: Means, beam: Beam, sign: int) -> Measurement:
        """Of the clearest sideband of this sign."""
        fits = [fit for fit in beam.fits if self._sign(fit) == sign]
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
        return _if_precise(measure_width(means, fit))

    def _optics(
        self, findings: Findings, interval: Interval, means: Means, beam: Beam
    ) -> tuple[Measurement, Measurement]:
        """The chromaticity and the momentum spread."""
        if missing := _ruled_out(findings, checks.OPTICS):
            return missing, missing
        whole = [fit for fit in beam.clean if fit.band.is_whole]
        widths = []
        for fit in whole:
            width = measure_width(means, fit)
            widths.append(Width(fit.harmonic, self._sign(fit), width.value, width.sigma))
        if not _has_both_signs(whole):
            missing = Measurement(reason=Reason.FAINT if whole == beam.clean else Reason.CUT_OFF)
            return missing, missing
        f_rev_hz = interval.mean_f_rev_hz
        f_rev_variance = interval.totals.f_rev_square / interval.frames - f_rev_hz**2
        f_rev_rms_hz = math.sqrt(max(f_rev_variance, 0.0))
        eta = slip(self._machine, f_rev_hz)
        eta_sigma = abs(slip(self._machine, f_rev_hz - f_rev_rms_hz) - eta)
        solution = solve(widths, eta, eta_sigma, self._machine.chromaticity)
        if solution is None:
            missing = Measurement(reason=Reason.AMBIGUOUS_BRANCH)
            return missing, missing
        spread = _if_precise(solution.momentum_spread)
        if spread.reason:
            return spread, spread
        return solution.chromaticity, spread


def _has_both_signs(fits: list[Fitted]) -> bool:
    """Whether there is a lower and an upper sideband among them."""
    return len({fit.band.side % 2 for fit in fits}) == 2


def _is_spoilt(beam: Beam) -> bool:
    """Whether the unspoilt sidebands lack a sign, or differ too much in power."""
    weakest = min(fit.band.area + 2 * fit.band.area_sigma for fit in beam.used)
    is_complete = beam.is_folded or _has_both_signs(beam.used)
    return beam.area > _POWER_RATIO * weakest or not is_complete


def _ruled_out(findings: Findings, concern: str) -> Measurement | None:
    """What stands in for a value that the table of checks rules out."""
    check = first_check(findings, concern)
    return Measurement(reason=check.reason) if check else None


def _if_precise(measured: Measurement) -> Measurement:
    is_precise = measured.sigma < _LARGEST_SIGMA * measured.value
    return measured if is_precise else Measurement(reason=Reason.IMPRECISE)
