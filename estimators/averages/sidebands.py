"""Find the beam in the mean spectra, and fit each of its sidebands. Lengths are in bins."""

import math

import numpy as np

from estimators.averages.beam import Beam, Fitted
from estimators.averages.impostors import is_floor_bump, is_tone, roughness
from estimators.averages.means import Means
from estimators.averages.ripple import FirstComb, find_ripple, may_be_alias, off_centre_chance
from estimators.averages.scoring import Scored, Steps, score
from estimators.averages.search import Peak, find_peak
from estimators.sideband.boxes import running_sums
from estimators.sideband.exciter import Exciter, harmonic_of
from estimators.sideband.fit import fit_sideband
from estimators.sideband.form import form_of
from estimators.sideband.outline import outline_of
from estimators.sideband.partners import LARGEST_F_REV_ERROR, Consensus, Sideband, reconcile
from estimators.sideband.resonator import may_be_resonator
from estimators.sideband.shape import (
    AREA,
    CENTRAL,
    CENTRE,
    PARAMETERS,
    SPACING,
    WIDTH,
    whole_width,
)
from preprocessing.arrays import Doubles

# Log-likelihood ratios:
_WORTH_FITTING = 9.0  # a box's; noise has this much somewhere in 1 interval of 50
_MAY_SHOW_SATELLITES = 20.0  # a fainter sideband is not searched for them
_SECOND_PEAK = 12.0  # from which another peak counts as a rival
_FIRM = 30.0  # from which a sideband counts, whatever its partner's power
_COMB_GAIN = 10.0  # over a Gaussian
_DISPLACED = 12.0  # pays for the search for a partner that f_rev has moved
_SAME_COMB = 6.0  # what a sideband may lose by taking its partner's comb

_LACKING = 0.4  # of the strongest sideband's area; with less, a partner may be elsewhere
_FRAGMENT = 0.2  # of the same; with less, a faint peak may be a single satellite
_LARGEST_PARTNER_OFFSET = 0.1  # tune
_MOST_PEAKS = 6  # that are fitted in one interval, tones included
_WORTH_COMPARING = 0.25  # of the beam's area, as a box sees a second peak
_SPIKE_SIGMAS = 5.0  # of the noise, by which a spike exceeds the model
_SPIKE_SHARE = 1.0  # of the signal there, on top of that
_ON_A_BUMP_TUNE = 3e-3  # the widest sideband that is sought once the floor has shown a bump
_USUAL_CENTRAL = 2.0  # a higher central satellite hints at too fine a comb
_HIDDEN_WIDTHS = 4.0  # RMS widths to each side of a peak that has been dealt with


def _gaussian(peak: Peak) -> Doubles:
    shape = np.zeros(PARAMETERS)
    shape[AREA] = max(peak.area, 1e-3)
    shape[CENTRE] = peak.centre
    shape[WIDTH] = peak.width
    return shape


def _bins_around(centre: float, reach: float) -> slice:
    return slice(max(round(centre - reach), 0), round(centre + reach) + 1)


def _spikes(power: Doubles, samples: Doubles, scored: Scored, resolution: float) -> np.ndarray:
    """The window's bins whose power is far above the model's: a tone, or another peak."""
    power = power[scored.window]
    samples = samples[scored.window]
    box = np.ones(2 * round(resolution) + 1)
    if len(box) > len(samples):
        return np.zeros(len(samples), bool)
    model = scored.model
    excess = np.convolve(power - samples * model, box, "same")
    variance = np.convolve(samples * model**2, box, "same")
    signal = np.convolve(samples * scored.signal, box, "same")
    is_high = excess > _SPIKE_SIGMAS * np.sqrt(variance) + _SPIKE_SHARE * signal + 2 * model
    return np.convolve(is_high, box, "same") > 0


def _floor_of(scored: Scored, bins: int) -> Doubles:
    """The fitted floor, which goes on level beyond the fit's window."""
    return np.pad(scored.floor, (scored.window.start, bins - scored.window.stop), mode="edge")


def _is_plain_comb(shape: Doubles) -> bool:
    """Whether it has so many satellites, of such usual heights, that no other comb is sought."""
    return bool(0 < 2 * shape[SPACING] < shape[WIDTH] and shape[CENTRAL] < _USUAL_CENTRAL)


def _is_whole(samples: Doubles, centre: float, reach: float) -> bool:
    """Whether both flanks are seen about equally well."""
    left = samples[max(round(centre - reach), 0) : max(round(centre - reach / 3), 0)].sum()
    right = samples[round(centre + reach / 3) + 1 : round(centre + reach) + 1].sum()
    return bool(min(left, right) > 0.5 * max(left, right))


def _unless_a_fragment(fit: Fitted, fits: list[Fitted]) -> Fitted:
    """A faint peak with a fraction of its partner's power may be just one of many satellites."""
    strongest = max(other.band.area * other.band.is_detected for other in fits)
    if fit.band.evidence < _FIRM and fit.band.area < _FRAGMENT * strongest:
        return fit._replace(band=fit.band._replace(evidence=0.0))
    return fit


class SidebandFinder:
    """Fits one peak after another, and hides each in its own copy of the spectra."""

    def __init__(self, means: Means, exciter: Exciter, f_rev_hz: float) -> None:
        self._means = means
        self._exciter = exciter
        self._f_rev_hz = f_rev_hz
        self._power = means.power.copy()
        self._samples = means.samples.copy()

    def find(self, lowest_line: float, highest_line: float) -> Steps[Beam | None]:
        """The strongest peak that is no impostor. Between the two places, a line is the beam."""
        beam: Beam | None = None
        widest = math.inf
        for _ in range(_MOST_PEAKS):
            peak = find_peak(self._power.sum(axis=0), self._samples.sum(axis=0), widest=widest)
            yield
            if peak.evidence < _WORTH_FITTING:
                break
            if beam and peak.area * len(beam.fits) < _WORTH_COMPARING * beam.area:
                break
            found = yield from self._fit_sides(peak)
            if not found.fits:  # its centre is hidden
                widest = peak.width / 2
                continue
            if found.clean and self._is_floor_bump(found):
                widest = min(peak.width / 3, _ON_A_BUMP_TUNE * self._means.per_tune)
                continue
            may_be_line = (
                found.consensus.is_confirmed or lowest_line <= found.centre <= highest_line
            )
            is_beam = bool(found.clean) and (may_be_line or not self._is_tone(found.leader))
            self._hide(found)
            if not is_beam:
                continue
            if beam is None:
                beam = found
            elif found.evidence > _SECOND_PEAK:
                weaker, stronger = sorted((beam, found), key=lambda each: each.area)
                return stronger._replace(rival=weaker.area / stronger.area)
        return beam

    def _is_floor_bump(self, beam: Beam) -> bool:
        has_partner = beam.consensus.is_confirmed
        return is_floor_bump(beam.leader.scored, self._means, has_partner=has_partner)

    def _is_tone(self, fit: Fitted) -> bool:
        return is_tone(fit.scored, self._samples[self._means.row_of(fit.band.side)], self._means)

    def _hide(self, beam: Beam) -> None:
        detected = [fit for fit in beam.fits if fit.band.is_detected]
        for fit in detected or beam.fits:
            shape = fit.scored.shape
            reach = _HIDDEN_WIDTHS * fit.band.width + 1.5 * shape[SPACING]
            near = _bins_around(shape[CENTRE], reach + self._means.blur.resolution)
            rows = slice(None) if beam.is_folded else self._means.row_of(fit.band.side)
            self._power[rows, near] = 0
            self._samples[rows, near] = 0

    def _fit_sides(self, peak: Peak) -> Steps[Beam]:
        """Fit each side that covers a peak of the sides' sum, and compare the fits."""
        near = _bins_around(peak.centre, max(peak.width, 2 * self._means.blur.resolution))
        sides = self._means.sides
        rows = [row for row in range(len(sides)) if self._samples[row, near].any()]
        fits = []
        for row in rows:
            power = self._power[row]
            samples = self._samples[row]
            own = find_peak(power, samples, lowest=near.start - 1, highest=near.stop)
            start = own if own.evidence > _WORTH_FITTING else peak
            fit = yield from self._fit(power, samples, sides[row], start, origin=peak)
            fits.append(fit)

        is_folded = len(fits) > 1 and not any(fit.band.is_detected for fit in fits)
        if is_folded:
            power = self._power[rows].sum(axis=0)
            samples = self._samples[rows].sum(axis=0)
            fit = yield from self._fit(power, samples, sides[rows[0]], start=peak, origin=peak)
            fits = [fit]

        for index in range(len(fits)):
            fits[index] = yield from self._or_displaced(fits[index], fits, peak)
        for index in range(len(fits)):
            fits[index] = yield from self._with_shared_comb(fits[index], fits, peak)
        fits = [_unless_a_fragment(fit, fits) for fit in fits]
        consensus = reconcile([fit.band for fit in fits], Consensus())
        beam = Beam(peak.centre + consensus.offset, fits, consensus, is_folded=is_folded)
        if is_folded:  # no side alone has an outline
            return beam
        clean = [fit.band for fit in beam.clean]
        form = form_of(clean, self._means.per_tune, self._means.blur.resolution, consensus.offset)
        return beam._replace(form=form)

    def _fit(
        self, power: Doubles, samples: Doubles, side: int, start: Peak, origin: Peak
    ) -> Steps[Fitted]:
        """A comb where satellites show, and else a Gaussian. Offsets count from `origin`."""
        gaussian = yield from score(power, samples, self._means, _gaussian(start))
        comb, off_centre = yield from self._fit_comb(power, samples, gaussian)
        if comb is not None:
            return self._described(comb, side, off_centre, origin)
        gaussian = yield from self._without_spikes(power, samples, gaussian)
        return self._described(gaussian, side, off_centre=0.0, origin=origin)

    def _fit_comb(
        self, power: Doubles, samples: Doubles, gaussian: Scored
    ) -> Steps[tuple[Scored | None, float]]:
        """The best comb that beats the Gaussian, and the chance that it is a satellite off."""
        best: Scored | None = None
        off_centre = 0.0
        if gaussian.evidence < _MAY_SHOW_SATELLITES:
            return best, off_centre
        to_beat = gaussian.likelihood + _COMB_GAIN
        for search in (find_ripple, self._find_comb):
            first = search(power, samples, gaussian)
            yield
            if first is None:
                continue
            comb = yield from score(power, samples, self._means, first.shape)
            if comb.likelihood > to_beat and not may_be_alias(comb.shape, self._means):
                best = comb
                off_centre = first.off_centre_chance
                to_beat = comb.likelihood
                if _is_plain_comb(comb.shape):
                    break
        if best is not None and best.shape[WIDTH] > best.shape[SPACING]:
            off_centre = max(off_centre, off_centre_chance(best.shape, gaussian))
        return best, off_centre

    def _without_spikes(self, power: Doubles, samples: Doubles, gaussian: Scored) -> Steps[Scored]:
        """Fitted again with the spikes hidden, and with the evidence that a rough floor leaves."""
        spikes = _spikes(power, samples, gaussian, self._means.blur.resolution)
        samples = samples.copy()
        samples[gaussian.window][spikes] = 0
        power = power * (samples > 0)
        if spikes.any():
            gaussian = yield from score(power, samples, self._means, gaussian.shape)
        yield
        evidence = gaussian.evidence / roughness(power, samples, gaussian, self._means)
        return gaussian._replace(evidence=evidence)

    def _find_comb(self, power: Doubles, samples: Doubles, gaussian: Scored) -> FirstComb | None:
        """By the search that the model of the beam makes for frames."""
        power_32 = power.astype(np.float32)
        samples_32 = samples.astype(np.float32)
        sums = running_sums(power_32, samples_32)
        centre = float(gaussian.shape[CENTRE])
        unknown = np.zeros(PARAMETERS)
        shape, fit = fit_sideband(power_32, samples_32, sums, self._means.blur, centre, unknown)
        return FirstComb(shape, fit.satellite_doubt) if shape[SPACING] else None

    def _or_displaced(self, fit: Fitted, fits: list[Fitted], origin: Peak) -> Steps[Fitted]:
        """An error of f_rev, or a leak beside it, may have put a missing partner elsewhere."""
        band = fit.band
        detected = [other.band for other in fits if other.band.is_detected]
        if not detected:
            return fit
        strongest = max(detected, key=lambda other: other.area)
        if band.is_detected and band.area > _LACKING * strongest.area:
            return fit

        span = 2 * abs(band.f_rev_slope) * LARGEST_F_REV_ERROR + 3 * strongest.width
        span = min(span, _LARGEST_PARTNER_OFFSET * self._means.per_tune)
        row = self._means.row_of(band.side)
        power = self._power[row]
        samples = self._samples[row]
        start = find_peak(power, samples, lowest=origin.centre - span, highest=origin.centre + span)
        yield
        is_elsewhere = abs(start.centre - fit.scored.shape[CENTRE]) > band.width
        if start.evidence < _DISPLACED or (band.is_detected and not is_elsewhere):
            return fit
        displaced = yield from self._fit(power, samples, band.side, start, origin)
        return displaced if displaced.band.evidence > band.evidence + _DISPLACED else fit

    def _with_shared_comb(self, fit: Fitted, fits: list[Fitted], origin: Peak) -> Steps[Fitted]:
        """A bunch's sidebands have one spacing and one central satellite, seen or not."""
        combs = [other for other in fits if other.scored.shape[SPACING]]
        if not (combs and fit.band.is_detected):
            return fit
        template = min(combs, key=lambda comb: comb.scored.sigmas[SPACING]).scored
        least = _LACKING * min(comb.band.area for comb in combs)
        strong = [other for other in fits if other.band.is_detected and other.band.area > least]
        surest = min(strong, key=lambda other: other.band.offset_sigma)
        centre = surest.scored.shape[CENTRE]

        own = fit.scored.shape
        if own[SPACING]:
            satellites_off = round((centre - own[CENTRE]) / own[SPACING])
            if not satellites_off:
                return fit
            shape = own.copy()
            shape[CENTRE] += satellites_off * own[SPACING]
            spacing_sigma = math.inf
        else:
            shape = template.shape.copy()
            shape[AREA] = own[AREA]
            shape[CENTRE] = centre
            shape[WIDTH] = max(own[WIDTH], 0.3 * shape[SPACING])
            spacing_sigma = template.sigmas[SPACING]
        shape[CENTRAL] = 1.0

        row = self._means.row_of(fit.band.side)
        power = self._power[row]
        scored = yield from score(power, self._samples[row], self._means, shape, spacing_sigma)
        if scored.likelihood < fit.scored.likelihood - _SAME_COMB:
            return fit
        if not own[SPACING]:  # it has only borrowed the spacing
            scored.sigmas[SPACING] = math.inf
        return self._described(scored, fit.band.side, surest.band.satellite_doubt, origin)

    def _described(self, scored: Scored, side: int, off_centre: float, origin: Peak) -> Fitted:
        """`off_centre` is the chance that the centre is another satellite than the central one."""
        means = self._means
        shape = scored.shape
        centre = float(shape[CENTRE])
        width = whole_width(shape, means.blur)
        harmonic = harmonic_of(side, centre / means.per_tune)
        reach = 3 * max(width, means.blur.resolution)
        row = means.row_of(side)
        sums = running_sums(means.power[row] / _floor_of(scored, means.bins), means.samples[row])
        band = Sideband(
            side=side,
            shape=shape,
            area=float(shape[AREA]),
            area_sigma=float(scored.sigmas[AREA]),
            offset=centre - origin.centre,
            offset_sigma=math.hypot(scored.sigmas[CENTRE], shape[SPACING] * math.sqrt(off_centre)),
            width=width,
            satellite_doubt=off_centre,
            evidence=scored.evidence,
            is_whole=_is_whole(means.samples[row], centre, reach),
            f_rev_slope=(-harmonic if side % 2 else harmonic) * means.per_tune,
            is_excited=self._exciter.covers(harmonic, width / means.per_tune, self._f_rev_hz),
            outline=outline_of(sums, shape, means.blur),
            may_be_resonator=may_be_resonator(sums, shape, means.blur, scored.evidence),
        )
        return Fitted(band, scored, harmonic)
