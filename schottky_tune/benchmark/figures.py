"""Figures that pool the scores of several cells, for the tables and the limits alike."""

import math
from collections.abc import Callable
from statistics import geometric_mean

from schottky_tune.benchmark.scores import Score

Figure = Callable[[list[Score]], float]


def mean_error(scores: list[Score]) -> float:
    """The geometric mean of the cells' mean absolute errors, × 1000."""
    return 1e3 * geometric_mean(score["mean_error"] for score in scores)


def average(key: str, scale: float = 1.0) -> Figure:
    return lambda scores: scale * sum(score[key] for score in scores) / len(scores)


def total(key: str) -> Figure:
    return lambda scores: sum(score[key] for score in scores)


def ratio(part: str, whole: str, scale: float = 1.0) -> Figure:
    def figure(scores: list[Score]) -> float:
        count = total(whole)(scores)
        return scale * total(part)(scores) / count if count else math.nan

    return figure


def average_if_timed(key: str) -> Figure:
    """NaN where the scores lack it, as they do FFTW's time without pyFFTW."""
    return lambda scores: sum(score.get(key, math.nan) for score in scores) / len(scores)


def last_ok_in_gap(scores: list[Score]) -> float:
    return max(score["last_ok_in_gap"] for score in scores)


def relock_failures(scores: list[Score]) -> float:
    return total("gaps")(scores) - total("relocks")(scores)


miss_percent = ratio("misses", "frames", 100)
ok_percent = ratio("ok", "frames", 100)
coverage_percent = ratio("ok_covered", "ok", 100)
wrong_ok_per_mille = ratio("ok_wrong", "ok", 1000)
ok_mean_error = ratio("ok_error_sum", "ok", 1e3)
wrong_percent = ratio("wrong_from_start", "ok_from_start", 100)
wrong_per_mille = ratio("wrong_from_start", "ok_from_start", 1000)
noise_ok_per_mille = ratio("no_beam_ok", "no_beam", 1000)
relock_frames = ratio("relock_frames", "relocks")
median_fft_units = ratio("median_us", "fft_us")
median_offset = average("median_offset", 1e3)


def valid_percent(value: str) -> Figure:
    """Of the intervals. A score of the averages has only the values that were ever valid."""
    return lambda scores: 100 * _sum(value, scores) / _sum("intervals", scores)


def per_valid(value: str, part: str, scale: float) -> Figure:
    return lambda scores: (
        scale * _sum(f"{value}_{part}", scores) / (_sum(value, scores) or math.nan)
    )


def wrong_valid(value: str, scale: float = 100) -> Figure:
    """The share of the valid values that are wrong; 0 if none is valid."""
    return lambda scores: scale * _sum(f"{value}_wrong", scores) / (_sum(value, scores) or 1)


def paired_chromaticity_percent(scores: list[Score]) -> float:
    """Valid Q', of the intervals that have both sidebands."""
    return 100 * _sum("chromaticity", scores) / (_sum("intervals_with_pair", scores) or math.nan)


def covered_percent(value: str) -> Figure:
    return per_valid(value, "covered", 100)


def rms_error(value: str, scale: float = 1.0) -> Figure:
    return lambda scores: scale * math.sqrt(per_valid(value, "squares", 1)(scores))


def _sum(key: str, scores: list[Score]) -> float:
    return sum(score.get(key, 0.0) for score in scores)
