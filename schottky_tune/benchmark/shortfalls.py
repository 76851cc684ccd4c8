"""The aims that the product misses, on the reporting seed. Delete a row once its aim is met."""

from typing import NamedTuple


class Shortfall(NamedTuple):
    """One limit that is missed, for one cause."""

    limit: str
    held: dict[str, dict[str, float]]
    """By place and estimator: the worst value that `--check` lets pass there."""
    cause: str


SHORTFALLS = (
    Shortfall(
        "shapes-wrong",
        {"shapes": {"bayes": 2.8}},
        "The next two rows",
    ),
    Shortfall(
        "shape-wrong",
        {"shapes: bunch, strong space charge": {"bayes": 4.4, "deep": 4.8}},
        "Single frames are one moved satellite off",
    ),
    Shortfall(
        "shape-wrong",
        {"shapes: chirp beside the tune": {"bayes": 7.0, "deep": 8.4, "classical": 6.4}},
        "Nine frames in ten are refused, but a new or faint answer can look Gaussian. On seeds 11 "
        "to 15, over half of the few OK frames of `bayes` are wrong",
    ),
    Shortfall(
        "shapes-tune-wrong",
        {"shapes": {"classical": 3.0}},
        "One interval, that of the next row",
    ),
    Shortfall(
        "shape-tune-wrong",
        {"shapes: bunch, strong space charge": {"classical": 9.1}},
        "Space charge has moved the satellites",
    ),
    Shortfall(
        "shapes-ok",
        {
            "shapes: rectangular, -20 dB": {"bayes": 84},
            "shapes: weak space charge, -10 dB": {"bayes": 73},
            "shapes: bunch, weak space charge, -20 dB": {"bayes": 68},
            "shapes: chirp over the tune, -20 dB": {"bayes": 73},
        },
        "A shape that might be an exciter's answer is doubted; a cell has only four rings",
    ),
    Shortfall(
        "tracked-coverage",
        {
            "tracked: ring 4": {"bayes": 47, "deep": 42, "paper-net": 42},
            "tracked: coasting_wide": {"paper-net": 52},
        },
        "Sigma is too small there, though the tunes are not wrong",
    ),
    Shortfall(
        "tracked-ok",
        {"tracked: ripple, -20 dB": {"bayes": 0.98}},
        "A faint tune that moves fast",
    ),
    Shortfall(
        "tracked-error",
        {
            "tracked: extraction, 0 dB": {"bayes": 1.72},
            "tracked: sis18, 0 dB": {"bayes": 1.37},
            "tracked: sis18, -10 dB": {"bayes": 1.69},
        },
        "Skewed or very wide sidebands; the errors are at most 0.42e-3",
    ),
    Shortfall(
        "faint-ramp-error",
        {"ramps": {"bayes": 0.175}},
        "Mostly the falling ramp",
    ),
    Shortfall(
        "bunched-chromaticity",
        {"averages: bunched_3e-3_high": {"bayes": 0.15}},
        "Q' is −5 here, so that is 3 % of it",
    ),
    Shortfall(
        "broad-lines-error",
        {"broad-lines: weak, with beam loss": {"deep": 1.04}},
        "The network's training",
    ),
    Shortfall(
        "broad-lines-ok",
        {
            "broad-lines: drifting": {"deep": 0.99},
            "broad-lines: weak, with beam loss": {"deep": 0.99},
        },
        "The same",
    ),
    # Timings scatter from run to run, so these are held a tenth above what is reached.
    Shortfall(
        "speed-aim",
        {
            "speed: reference": {"classical": 1.38},
            "speed: reference at -20 dB": {"classical": 1.38},
        },
        "At the limit, and over it in some runs: many small steps in Python",
    ),
    Shortfall(
        "speed-tail",
        {"speed: reference": {"bayes": 4.4}, "speed: reference at -20 dB": {"bayes": 4.4}},
        "The frames in which the shape is fitted, which take about 0.3 ms",
    ),
    Shortfall(
        "both-planes-speed",
        {
            "speed: both planes, four electrodes": {"bayes": 4.7},
            "speed: both planes, four electrodes, f_rev given": {"bayes": 3.3},
        },
        "Four channels to check and combine, and without f_rev its search",
    ),
)
