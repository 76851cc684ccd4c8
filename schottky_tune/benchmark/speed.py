"""Time the whole chain, from a raw frame to its reading, against one FFT of the same frame."""

import importlib.util
import itertools
import math
from time import perf_counter

import numpy as np
import scipy.fft

from estimators.chain import Chain
from estimators.settings import Estimation
from schottky_tune.benchmark.accuracy import Job
from schottky_tune.benchmark.scores import Score
from schottky_tune.benchmark.sequences import Draw, acquisition_for, warm_up

_BATCH_FRAMES = 100
"""Made ahead, so that the simulator does not empty the caches between timed calls."""


def measure_speed(jobs: list[Job], draw: Draw) -> list[Score]:
    cell = jobs[0][0]
    chains = [
        Chain(
            acquisition_for(its_cell),
            Estimation.model_validate({"estimator": name, "device": "cpu"}),
            switchable=False,
        )
        for its_cell, name in jobs
    ]
    seconds: list[list[tuple[float, float]]] = [[] for _ in jobs]
    fftw_s: list[float] = []
    (frames,) = draw.sequences(cell)
    while batch := [frame.samples for frame in itertools.islice(frames, _BATCH_FRAMES)]:
        fftw_s += _time_fftw([np.atleast_2d(samples)[0] for samples in batch])
        for chain, timings in zip(chains, seconds, strict=True):
            for samples in batch:
                one_channel = np.atleast_2d(samples)[0]
                start = perf_counter()
                chain.process(samples)
                middle = perf_counter()
                scipy.fft.rfft(one_channel)
                fft_s = perf_counter() - middle
                # A refused frame returns early, and must not pass for a quick one.
                chain_s = math.nan if chain.last_estimate is None else middle - start
                timings.append((chain_s, fft_s))
    fftw = {"fftw_us": float(np.median(fftw_s)) * 1e6} if fftw_s else {}
    return [_summary(timings, warm_up(cell)) | fftw for timings in seconds]


def _time_fftw(frames: list[np.ndarray]) -> list[float]:
    """Only a yardstick, where the user has installed it: its licence keeps it out of the chain."""
    if importlib.util.find_spec("pyfftw") is None:
        return []
    builders = importlib.import_module("pyfftw.builders")
    transform = builders.rfft(frames[0].copy(), planner_effort="FFTW_MEASURE", threads=1)
    seconds = []
    for frame in frames:
        transform.input_array[:] = frame
        start = perf_counter()
        transform.execute()
        seconds.append(perf_counter() - start)
    return seconds


def _summary(timings: list[tuple[float, float]], skipped: int) -> Score:
    chain_us, fft_us = np.array(timings[skipped:]).T * 1e6
    is_warm = np.arange(skipped, len(timings)) % _BATCH_FRAMES > 0
    return {
        "frames": len(chain_us),
        "median_us": float(np.median(chain_us)),
        "p99_us": float(np.percentile(chain_us, 99)),
        "warm_p99_us": float(np.percentile(chain_us[is_warm], 99)),
        "fft_us": float(np.median(fft_us)),
    }
