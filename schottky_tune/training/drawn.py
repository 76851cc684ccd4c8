"""Spectra drawn from the sideband's formula, each with the posterior that its true shape gives.

They cost a tenth of a simulated frame, and a whole posterior teaches more than one true tune.
Lengths are in bins of a grid twice as fine as the networks'.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from estimators.sideband import shape as model
from estimators.sideband.shape import AREA, SPACING, WIDTH, Blur
from preprocessing.arrays import Doubles, Floats
from preprocessing.folding import bin_side, resample
from schottky_tune.training.mix import log_uniform

PRESENT = 0.85
"""The share of frames with a beam, as in the simulated mix."""
PLACES = 12
"""Samples of each posterior."""
_FINE = 2

Shares = tuple[tuple[float, float, float], ...]
"""A mixture of log-uniform ranges: each one's share, and its ends."""
_RESOLUTIONS: Shares = ((0.85, 0.3, 2.0), (0.15, 2.0, 16.0))  # the reference signal has 0.8
_WIDTHS: Shares = ((0.42, 4, 16), (0.45, 1.5, 50), (0.04, 50, 100), (0.09, 0.1, 1.5))  # and 8.2
# In sigmas of one frame's noise: the reference signal has 4.2 at −20 dB, and 0.85 at −27 dB.
_STRENGTHS: Shares = ((0.06, 0.85, 2.2), (0.48, 2.2, 25), (0.33, 25, 800), (0.13, 800, 1e5))
_RESHAPED = 0.15  # the share of beams whose shape follows no formula
_KNOTS = 7  # of such a shape's random factor, from the centre to three widths
_RESHAPING = 0.7  # RMS of that factor's logarithm
_WINDOW_WIDTH, _TAPER_BINS = 0.35, 14.0  # of the Tukey window: its main lobe, and its skirts' end
_LEAKING_HEIGHT = 30.0  # below it, the skirts are lost in the noise
_NARROWEST_TAUGHT = 1.0  # the grid is too coarse for the likelihood of a narrower sideband
_VISIBLE_LINE = 12.0  # times one sample's noise


class Example(NamedTuple):
    """Positions are in the networks' bins."""

    x: Floats
    """Of the upper and the lower sidebands."""
    w: Floats
    keeps_lines: bool
    places: Doubles
    """Samples of the tune's posterior, given that there is a beam."""
    presence: float
    lines: Doubles | None = None
    """Where narrow interference stands, if that is known."""


class _Side(NamedTuple):
    positions: Doubles
    weight: Floats
    samples: int
    """Behind each power: of Welch's segments, or of several sidebands of one sign."""


def draw_example(rng: Generator, bins: int, span: tuple[int, int], first_seen: int) -> Example:
    """`bins` tunes with nothing seen below `first_seen`, and a beam within `span` or none."""
    size, (low, high) = _FINE * bins, (_FINE * end for end in span)
    keeps_lines, is_present = rng.random() < 0.08, rng.random() < PRESENT
    resolution, tune = _from(rng, _RESOLUTIONS), rng.uniform(low - 0.5, high - 0.5)
    sweep = rng.uniform(0, 20) * rng.random() ** 0.5 * (rng.random() < 0.6)
    blur = Blur((_WINDOW_WIDTH * resolution) ** 2, sweep, resolution)
    sides = [_side(rng, size, _FINE * first_seen, resolution) for _ in range(rng.integers(1, 3))]
    shapes = _shapes(rng, blur, sides, keeps_lines)
    others, lines = _others(rng, sides, shapes[0], blur, tune, is_present, keeps_lines)
    # An error of f_rev moves the two sides opposite ways.
    apart = rng.normal(0, 3) if len(sides) > 1 and rng.random() < 0.06 else 0.0
    floor_error = rng.normal(1, 0.02), rng.normal(0, 0.02), rng.uniform(0, 2 * size)
    factors = np.exp(rng.normal(0, _RESHAPING, _KNOTS)) if rng.random() < _RESHAPED else None
    seen, llr = np.zeros((2, 2, bins), np.float32), np.zeros(size, np.float32)
    for row, (side, shape, other) in enumerate(zip(sides, shapes, others, strict=True)):
        power = rng.standard_gamma(side.samples, len(side.positions)) / side.samples
        if is_present:
            offsets = side.positions - tune - apart * (1 - 2 * row)
            power *= 1 + _signal(rng, shape, blur, offsets, factors)
        x, w = _binned(power, side, size)
        model.add_likelihoods(x, w, shape, blur, model.clean_floor(shape, blur), llr)
        # Added to what the teacher saw, so that the network can know no more than it does.
        if other is not None:
            real, imaginary = rng.standard_normal((2, len(power))) * np.sqrt(other / 2)
            power = (np.sqrt(power) + real) ** 2 + imaginary**2
        level, swell, crest = floor_error
        power *= level + swell * np.cos(((side.positions - crest) / 150).astype(np.float32))
        for fine, coarse in zip(_binned(power, side, size), seen[:, row], strict=True):
            resample(fine, coarse)
    places, presence = _posterior(rng, llr[low:high])
    is_taught = min(model.finest_width(shape, blur) for shape in shapes) > _NARROWEST_TAUGHT
    if apart or factors is not None or not is_taught or (is_present and np.ptp(places) < 2):
        places, presence = np.full(PLACES, tune - low), float(is_present)
    return Example(seen[0], seen[1], keeps_lines, (low + places) / _FINE, presence, lines / _FINE)


def _from(rng: Generator, mixture: Shares) -> float:
    chance = rng.random()
    for share, low, high in mixture:  # noqa: B007
        if (chance := chance - share) < 0:
            break
    return log_uniform(rng, low, high)


def _side(rng: Generator, size: int, first_seen: int, resolution: float) -> _Side:
    """It may end at the band's edge, and have holes where lines were taken out."""
    first, stop = float(first_seen), size - 1.0
    if rng.random() < 0.2:
        edge = rng.uniform(first + 2 * resolution, stop - 2 * resolution)
        first, stop = (edge, stop) if rng.random() < 0.5 else (first, edge)
    positions = np.arange(first + rng.random() * resolution, stop, resolution)
    samples = 1 if rng.random() < 0.82 else int(rng.integers(2, 7))
    weight = np.full(len(positions), samples * rng.uniform(0.95, 1), np.float32)
    for _ in range(rng.poisson(size / 1500)):
        start = rng.integers(len(weight))
        weight[start : start + round(log_uniform(rng, 3, 30))] = 0
    return _Side(positions, weight, samples)


def _shapes(rng: Generator, blur: Blur, sides: list[_Side], keeps_lines: bool) -> list[Doubles]:
    shape = np.zeros(model.PARAMETERS)
    is_line = keeps_lines and rng.random() < 0.6
    shape[WIDTH], shape[model.CENTRAL] = 0.05 if is_line else _from(rng, _WIDTHS), 1
    if shape[WIDTH] > 1.5 and rng.random() < 0.15:
        shape[SPACING] = spacing = min(max(shape[WIDTH] * log_uniform(rng, 0.2, 2), 3), 25)
        shape[model.CORE], shape[model.GROWTH] = spacing * rng.uniform(0.01, 0.1, 2)
    noise = model.noise_area(model.whole_width(shape, blur), blur, sum(s.samples for s in sides))
    shape[AREA] = noise * _from(rng, _STRENGTHS)
    partner = shape.copy()
    if rng.random() < 0.75:  # chromaticity widens one sideband, and a pickup is not flat
        partner[WIDTH] = min(partner[WIDTH] * log_uniform(rng, 1 / 3.5, 3.5), 100)
        partner[AREA] *= math.exp(rng.normal(0, 0.3))
    return [shape, partner][: len(sides)] if rng.random() < 0.5 else [partner, shape][-len(sides) :]


def _signal(
    rng: Generator, shape: Doubles, blur: Blur, offsets: Doubles, factors: Doubles | None
) -> Doubles:
    """Its mean power ÷ noise, with the skirts that this frame's ends happen to give it.

    `factors` reshape it, alike on both sides of its centre and with its power kept.
    """
    reach = model.reach(shape, blur, 1.0)
    profile = model.render(shape, blur, 1.0, float(reach), 2 * reach + 1).astype(np.float64)
    if factors is not None:
        knots = np.linspace(0, 3 * model.whole_width(shape, blur), len(factors))
        reshaped = profile * np.interp(abs(np.arange(-reach, reach + 1)), knots, factors)
        profile = reshaped * profile.sum() / reshaped.sum()
    if profile.max() > _LEAKING_HEIGHT:
        extra = min(round(3 * _TAPER_BINS * blur.resolution), 200)
        away = np.arange(-extra, extra + 1) / blur.resolution
        skirts = 1 / (2 * math.pi**2 * (away**2 + 1) * (1 + (away / _TAPER_BINS) ** 4))
        skirts *= rng.exponential() / max(blur.resolution, 1) / 2
        skirts[extra] = 1
        profile, reach = np.convolve(profile, skirts), reach + extra
    return np.interp(offsets, np.arange(-reach, reach + 1), profile, 0, 0)


def _others(
    rng: Generator,
    sides: list[_Side],
    beam: Doubles,
    blur: Blur,
    tune: float,
    is_present: bool,
    keeps_lines: bool,
) -> tuple[list[Doubles | None], Doubles]:
    """Each side's power from lines, a knock-out leak and the other plane; and the lines' places."""
    others: list[Doubles | None] = [None] * len(sides)
    size, lines = max(side.positions[-1] for side in sides), []

    def add(row: int, power: Doubles) -> None:
        before = others[row]
        others[row] = power if before is None else before + power

    def bump(row: int, area: float, centre: float, width: float) -> None:
        distance = np.minimum(abs(sides[row].positions - centre) / width, 9).astype(np.float32)
        add(row, area / (math.sqrt(2 * math.pi) * width) * np.exp(-0.5 * distance**2))

    near = 2 * beam[WIDTH] + 10
    if not keeps_lines and rng.random() < 0.35:
        for _ in range(1 + rng.poisson(size / 1500)):
            centre = tune + rng.normal(0, near) if rng.random() < 0.3 else rng.uniform(0, size)
            width = math.hypot(log_uniform(rng, 0.3, 1.5), 0.45 * blur.resolution)
            area = beam[AREA] * log_uniform(rng, 0.1, 10)
            if rng.random() < 0.3:
                area = blur.resolution * log_uniform(rng, 8, 3000)
            bump(int(rng.integers(len(sides))), area, centre, width)
            lines += [centre] * bool(area > _VISIBLE_LINE * blur.resolution)
    if is_present and len(sides) > 1 and rng.random() < 0.15:
        row, half = int(rng.integers(2)), log_uniform(rng, 6, 60)
        is_inside = abs(sides[row].positions - tune - rng.normal(0, half + 10)) < half
        add(row, is_inside * beam[AREA] * log_uniform(rng, 2, 100) / (2 * half))
    if is_present and rng.random() < 0.12:
        area, centre = beam[AREA] * log_uniform(rng, 0.015, 0.5), rng.uniform(0, size)
        for row in range(len(sides)):
            bump(row, area, centre, max(beam[WIDTH], 1.5) * log_uniform(rng, 0.6, 1.6))
    return others, np.array(lines)


def _binned(power: Doubles, side: _Side, size: int) -> Floats:
    x_and_w, positions = np.zeros((2, size), np.float32), side.positions
    step = positions[1] - positions[0] if len(positions) > 1 else 1.0
    bin_side(power.astype(np.float32), side.weight, positions[0], step, x_and_w[0], x_and_w[1])
    return x_and_w


def _posterior(rng: Generator, llr: Floats) -> tuple[Doubles, float]:
    """Evenly spread samples of the place, and the probability of a beam."""
    top = float(llr.max())
    mass = np.cumsum(np.exp(np.maximum(llr - top, -50)), dtype=np.float64)
    log_odds = top + math.log(mass[-1] / len(llr) * PRESENT / (1 - PRESENT))
    quantiles = (np.arange(PLACES) + rng.random()) / PLACES
    places = np.searchsorted(mass, quantiles * mass[-1]).astype(np.float64)
    return places, (1 + math.tanh(log_odds / 2)) / 2
