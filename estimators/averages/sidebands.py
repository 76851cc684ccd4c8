"""Find the beam in the mean spectra, and fit each of its sidebands. Lengths are in bins."""

import math

import numpy as np

from estimators.averages.beam import Beam, Fitted
from estimators.averages.impostors import is_swell, is_tone, roughness
from estimators.averages.means import Means
from estimators.averages.ripple import envelope_doubt, find_ripple, may_be_alias
from estimators.averages.scoring import Scored, Steps, score
from estimators.averages.search import Peak, find_peak
from estimators.beam.boxes import running_sums
from estimators.beam.exciter import Exciter, harmonic_of
from estimators.beam.fit import fit_sideband
from estimators.beam.partners import LARGEST_F_REV_ERROR, Consensus, Sideband, reconcile
from estimators.beam.shape import (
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
_MAY_SHOW_SATELLITES = 20.0
_SECOND_PEAK, _FIRM = 12.0, 30.0
_COMB_GAIN = 10.0  # over a Gaussian
_DISPLACED = 12.0  # pays for the search for a partner that f_rev has moved
_SAME_COMB = 6.0  # what a sideband may lose by taking its partner's comb
_LACKING = 0.4  # of the strongest sideband's area; with less, a partner may be elsewhere
_FRAGMENT = 0.2  # of the same
_LARGEST_PARTNER_OFFSET = 0.1  # tune
_MOST_PEAKS = 6  # that are fitted in one interval, tones included
_WORTH_COMPARING = 0.25  # of the beam's area, as a box sees a second peak
_SPIKE_SIGMAS, _SPIKE_SHARE = 5.0, 1.0  # above the noise, and above the signal there
_ON_A_SWELL_TUNE = 3e-3  # the widest sideband that is sought once the floor has swelled
_USUAL_CENTRAL = 2.0  # a higher central satellite hints at too fine a comb
_REACH = 4.0  # RMS widths


def _gaussian(peak: Peak) -> Doubles:
    shape = np.zeros(PARAMETERS)
    shape[[AREA, CENTRE, WIDTH]] = max(peak.area, 1e-3), peak.centre, peak.width
    return shape


def _spikes(x: Doubles, w: Doubles, scored: Scored, resolution: float) -> np.ndarray:
    """The window's bins whose power is far above the model's: a tone, or another peak."""
    box, samples = np.ones(2 * round(resolution) + 1), w[scored.window]
    if len(box) > len(samples):
        return np.zeros(len(samples), bool)
    model = scored.floor * (1 + scored.signal)
    excess, variance, signal = (
        np.convolve(values, box, "same")
        for values in (
            x[scored.window] - samples * model,
            samples * model**2,
            samples * scored.signal,
        )
    )
    is_high = excess > _SPIKE_SIGMAS * np.sqrt(variance) + _SPIKE_SHARE * signal + 2 * model
    return np.convolve(is_high, box, "same") > 0


def _unless_a_fragment(fit: Fitted, fits: list[Fitted]) -> Fitted:
    """A faint peak with a fraction of its partner's power may be just one of many satellites."""
    strongest = max(other.band.area * other.band.is_detected for other in fits)
    if fit.band.evidence < _FIRM and fit.band.area < _FRAGMENT * strongest:
        return fit._replace(band=fit.band._replace(evidence=0.0))
    return fit


class SidebandFinder:
    """Hides in `means` what it has dealt with."""

    def __init__(self, means: Means, exciter: Exciter, f_rev_hz: float) -> None:
        self._means, self._exciter, self._f_rev_hz = means, exciter, f_rev_hz
        self._x, self._w = means.x.copy(), means.w.copy()

    def find(self, keeps_line_at: tuple[float, float]) -> Steps[Beam | None]:
        """The strongest peak that is no impostor. Between `keeps_line_at`, a line is the beam."""
        beam: Beam | None = None
        widest = math.inf
        for _ in range(_MOST_PEAKS):
            peak = find_peak(self._x.sum(axis=0), self._w.sum(axis=0), widest=widest)
            yield
            if peak.evidence < _WORTH_FITTING:
                break
            if beam and peak.area * len(beam.fits) < _WORTH_COMPARING * beam.area:
                break
            found = yield from self._fit_sides(peak)
            if not found.fits:  # its centre is hidden
                widest = peak.width / 2
                continue
            has_partner = found.consensus.is_confirmed
            if found.clean and is_swell(found.leader.scored, self._means, has_partner):
                widest = min(peak.width / 3, _ON_A_SWELL_TUNE * self._means.per_tune)
                continue
            is_kept = has_partner or keeps_line_at[0] <= found.centre <= keeps_line_at[1]
            is_beam = bool(found.clean) and (is_kept or not self._is_tone(found.leader))
            self._hide(found)
            if is_beam and beam is None:
                beam = found
            elif is_beam and beam and found.evidence > _SECOND_PEAK:
                weaker, beam = sorted((beam, found), key=lambda each: each.area)
                return beam._replace(rival=weaker.area / beam.area)
        return beam

    def _is_tone(self, fit: Fitted) -> bool:
        return is_tone(fit.scored, self._w[fit.band.side - self._means.sides.start], self._means)

    def _hide(self, beam: Beam) -> None:
        for fit in [fit for fit in beam.fits if fit.band.is_detected] or beam.fits:
            shape = fit.scored.shape
            reach = _REACH * fit.band.width + 1.5 * shape[SPACING] + self._means.blur.resolution
            near = slice(max(round(shape[CENTRE] - reach), 0), round(shape[CENTRE] + reach) + 1)
            rows = slice(None) if beam.is_folded else fit.band.side - self._means.sides.start
            self._x[rows, near] = self._w[rows, near] = 0

    def _fit_sides(self, peak: Peak) -> Steps[Beam]:
        reach = max(peak.width, 2 * self._means.blur.resolution)
        near = slice(max(round(peak.centre - reach), 0), round(peak.centre + reach) + 1)
        sides = self._means.sides
        rows = [row for row in range(len(sides)) if self._w[row, near].any()]
        fits = []
        for row in rows:
            own = find_peak(self._x[row], self._w[row], (near.start - 1, near.stop))
            start = own if own.evidence > _WORTH_FITTING else peak
            fits.append((yield from self._fit(self._x[row], self._w[row], sides[row], start, peak)))
        if not any(fit.band.is_detected for fit in fits) and len(fits) > 1:
            x, w = self._x[rows].sum(axis=0), self._w[rows].sum(axis=0)
            fits = [(yield from self._fit(x, w, sides[rows[0]], peak, peak))]
        for index in range(len(fits)):
            fits[index] = yield from self._or_displaced(fits[index], fits, peak)
        for index in range(len(fits)):
            fits[index] = yield from self._with_shared_comb(fits[index], fits, peak)
        fits = [_unless_a_fragment(fit, fits) for fit in fits]
        consensus = reconcile([fit.band for fit in fits], Consensus())
        return Beam(peak.centre + consensus.offset, fits, consensus, len(fits) < len(rows))

    def _fit(self, x: Doubles, w: Doubles, side: int, start: Peak, origin: Peak) -> Steps[Fitted]:
        """A comb where satellites show, and else a Gaussian."""
        means = self._means
        gaussian = yield from score(x, w, means, _gaussian(start))
        best, doubt, bar = gaussian, 0.0, gaussian.likelihood + _COMB_GAIN
        for search in (find_ripple, self._find_comb):
            is_settled = 0 < 2 * best.shape[SPACING] < best.shape[WIDTH]  # by its many teeth
            is_settled &= best.shape[CENTRAL] < _USUAL_CENTRAL
            if gaussian.evidence < _MAY_SHOW_SATELLITES or is_settled:
                break
            found = search(x, w, gaussian)
            yield
            if found:
                comb = yield from score(x, w, means, found[0])
                if comb.likelihood > bar and not may_be_alias(comb.shape, means):
                    best, doubt, bar = comb, found[1], comb.likelihood
        if best is not gaussian:
            if best.shape[WIDTH] > best.shape[SPACING]:
                doubt = max(doubt, envelope_doubt(best.shape, gaussian))
            return self._described(best, side, doubt, origin)
        spikes = _spikes(x, w, gaussian, means.blur.resolution)
        if spikes.any():
            w = w.copy()
            w[gaussian.window][spikes] = 0
            gaussian = yield from score(x * (w > 0), w, means, gaussian.shape)
        yield
        evidence = gaussian.evidence / roughness(x * (w > 0), w, gaussian, means)
        return self._described(gaussian._replace(evidence=evidence), side, 0.0, origin)

    def _find_comb(self, x: Doubles, w: Doubles, gaussian: Scored) -> tuple[Doubles, float] | None:
        """The model's own search, with the chance that its centre is a satellite."""
        xs, ws, unknown = x.astype(np.float32), w.astype(np.float32), np.zeros(PARAMETERS)
        centre = float(gaussian.shape[CENTRE])
        shape, fit = fit_sideband(xs, ws, running_sums(xs, ws), self._means.blur, centre, unknown)
        return (shape, fit.doubt) if shape[SPACING] else None

    def _or_displaced(self, fit: Fitted, fits: list[Fitted], origin: Peak) -> Steps[Fitted]:
        """An error of f_rev, or a leak beside it, may have put a missing partner elsewhere."""
        strongest = max((f.band for f in fits), key=lambda band: band.area * band.is_detected)
        band, row = fit.band, fit.band.side - self._means.sides.start
        if not strongest.is_detected or (
            band.is_detected and band.area > _LACKING * strongest.area
        ):
            return fit
        span = 2 * abs(band.lever) * LARGEST_F_REV_ERROR + 3 * strongest.width
        span = min(span, _LARGEST_PARTNER_OFFSET * self._means.per_tune)
        start = find_peak(self._x[row], self._w[row], (origin.centre - span, origin.centre + span))
        yield
        is_elsewhere = abs(start.centre - fit.scored.shape[CENTRE]) > band.width
        if start.evidence < _DISPLACED or (band.is_detected and not is_elsewhere):
            return fit
        displaced = yield from self._fit(self._x[row], self._w[row], band.side, start, origin)
        return displaced if displaced.band.evidence > band.evidence + _DISPLACED else fit

    def _with_shared_comb(self, fit: Fitted, fits: list[Fitted], origin: Peak) -> Steps[Fitted]:
        """A bunch's sidebands have one spacing and one central satellite, seen or not."""
        combs = [other for other in fits if other.scored.shape[SPACING]]
        if not (combs and fit.band.is_detected):
            return fit
        model = min(combs, key=lambda comb: comb.scored.sigmas[SPACING]).scored
        least = _LACKING * min(comb.band.area for comb in combs)
        whole = [f for f in fits if f.band.is_detected and f.band.area > least]
        surest = min(whole, key=lambda f: f.band.offset_sigma)
        own, centre = fit.scored.shape, surest.scored.shape[CENTRE]
        if own[SPACING]:
            hops = round((centre - own[CENTRE]) / own[SPACING])
            if not hops:
                return fit
            shape = own.copy()
            shape[CENTRE] += hops * own[SPACING]
        else:
            shape = model.shape.copy()
            shape[AREA], shape[CENTRE] = own[AREA], centre
            shape[WIDTH] = max(own[WIDTH], 0.3 * shape[SPACING])
        shape[CENTRAL], row = 1.0, fit.band.side - self._means.sides.start
        x, w = self._x[row], self._w[row]
        known = math.inf if own[SPACING] else model.sigmas[SPACING]
        scored = yield from score(x, w, self._means, shape, known)
        if scored.likelihood < fit.scored.likelihood - _SAME_COMB:
            return fit
        if not own[SPACING]:  # it has only borrowed the spacing
            scored.sigmas[SPACING] = math.inf
        return self._described(scored, fit.band.side, surest.band.doubt, origin)

    def _described(self, scored: Scored, side: int, doubt: float, origin: Peak) -> Fitted:
        means, shape, per_tune = self._means, scored.shape, self._means.per_tune
        centre, width = float(shape[CENTRE]), whole_width(shape, means.blur)
        harmonic = harmonic_of(side, centre / per_tune)
        reach = 3 * max(width, means.blur.resolution)
        w = means.w[side - means.sides.start]
        left = w[max(round(centre - reach), 0) : max(round(centre - reach / 3), 0)].sum()
        right = w[round(centre + reach / 3) + 1 : round(centre + reach) + 1].sum()
        band = Sideband(
            side=side,
            shape=shape,
            area=float(shape[AREA]),
            area_sigma=float(scored.sigmas[AREA]),
            offset=centre - origin.centre,
            offset_sigma=math.hypot(scored.sigmas[CENTRE], shape[SPACING] * math.sqrt(doubt)),
            width=width,
            doubt=doubt,
            evidence=scored.evidence,
            is_whole=bool(min(left, right) > 0.5 * max(left, right)),
            lever=(-harmonic if side % 2 else harmonic) * per_tune,
            is_excited=self._exciter.covers(harmonic, width / per_tune, self._f_rev_hz),
        )
        return Fitted(band, scored, harmonic)
