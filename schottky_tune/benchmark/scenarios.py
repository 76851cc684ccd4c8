"""What is measured: each scenario is a list of cells, and each cell is one simulated set-up."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from schottky_tune.benchmark.averages_cells import empty_cells, faint_cells, optics_cells
from schottky_tune.benchmark.cell import Cell, decibels
from schottky_tune.benchmark.shapes_cells import shapes_cells
from schottky_tune.benchmark.slow_cells import ripple_cells, stack_cells
from schottky_tune.benchmark.tracked_cells import ramp_cells, tracked_cells
from schottky_tune.simulation import Scene

SELECTABLE = ("bayes", "deep", "classical")
PAPER_NET = "paper-net"
"""`deep` with the paper's network, which is too slow to run in every scenario."""
SHAPES = ("slow", "medium", "fast")
MAIN_SNRS = (-20, -15, -10, -5, 0)


@dataclass(frozen=True)
class Scenario:
    title: str
    cells: list[Cell]
    methods: tuple[str, ...] = SELECTABLE


def _scene(snr_db: float, shape: str = "medium", **parts: Any) -> Scene:
    parts["beam"] = {"snr_db": snr_db} | parts.get("beam", {})
    parts["trajectory"] = {"shape": shape} | parts.get("trajectory", {})
    return Scene(**parts)


def _grid(snrs: tuple[int, ...], share: float) -> list[Cell]:
    return [Cell(decibels(db), shape, _scene(db, shape), share) for db in snrs for shape in SHAPES]


def _row(
    row: str,
    snrs: tuple[int, ...],
    shape: str = "medium",
    *,
    share: float = 0.5,
    sequence_frames: int | None = None,
    acquisition: Mapping[str, Any] | None = None,
    **parts: Any,
) -> list[Cell]:
    scenes = {decibels(db): _scene(db, shape, **parts) for db in snrs}
    return [
        Cell(row, column, scene, share, sequence_frames, acquisition or {})
        for column, scene in scenes.items()
    ]


def _beam_loss(snr_db: int, jump: float, sequences: int) -> Cell:
    # The slow trajectory swings too far for both ends of the widest jump to stay on the axis.
    shape, tune = ("slow", 0.22) if jump < 0.2 else ("flat_top", 0.06)
    gap = {"start": 150, "frames": 50, "jump": jump}
    scene = _scene(snr_db, shape, trajectory={"tune": tune}, faults={"gaps": [gap]})
    return Cell(decibels(snr_db), f"jump {jump:g}", scene, sequences * 350 / 2000, 350)


def _lines(*hertz_and_drifts: tuple[float, float]) -> dict[str, Any]:
    """Tones that each carry one to two times a whole sideband's power."""
    strength = {"relative_to": "sideband", "level_db": 0, "flicker_db": 3}
    return {"lines": [{"frequency": f, "drift": drift} | strength for f, drift in hertz_and_drifts]}


def _broad_lines(*hertz_drifts_and_decibels: tuple[float, float, float]) -> list[dict[str, Any]]:
    """Bands of noise with an RMS width of 1 kHz, which no sinusoid fits."""
    return [
        {"frequency": f, "drift": drift, "level_db": db, "relative_to": "sideband", "width": 1e3}
        for f, drift, db in hertz_drifts_and_decibels
    ]


def _noise(row: str, share: float, **parts: Any) -> Cell:
    return Cell(row, "", _scene(-10, beam={"present": False}, **parts), share)


def _lhc(plane: str, tune: float, turns: int = 2048) -> Cell:
    digitiser = {"turn_by_turn": True, "frame_length": turns}
    scene = _scene(0, "constant", trajectory={"tune": tune}, digitiser=digitiser)
    acquisition = {"tune_range": (0.2, 0.4)}
    return Cell(plane, "", scene, acquisition=acquisition, recording=f"lhc_doros_{plane[:3]}.npy")


def _both_planes(source: str, scene: Scene, **acquisition: str) -> Cell:
    return Cell(
        f"both planes, {source}", "", scene, 0.3, acquisition=acquisition | {"plane": "both"}
    )


def _pickup(snr_db: int, electrodes: bool) -> Cell:
    """A set-up like the paper's on real beam, or its clean twin of one channel and known f_rev."""
    digitiser = {"sample_rate": 29.75e6, "frame_length": 32768, "band": (30e6, 44.5e6)}
    if not electrodes:
        scene = _scene(snr_db, digitiser=digitiser, beam={"f_rev": 6.02e6})
        return Cell("one clean channel", decibels(snr_db), scene, 0.3)
    lines = [
        {"frequency": hertz, "level_db": 30, "relative_to": "sideband"}
        for hertz in (34.9e6, 37.95e6, 40.6e6)
    ]
    scene = _scene(
        snr_db,
        digitiser=digitiser | {"channels": 4},
        beam={"f_rev": 6.02e6, "harmonics_db": [60]},
        pickup={"gain_error": 0.05},
        faults={"lines": lines},
    )
    return Cell("four electrodes", decibels(snr_db), scene, 0.3, acquisition={"f_rev": "auto"})


_FIXED_LINES = _lines((36.0e6, 0), (36.6e6, 0), (37.05e6, 0))
_DRIFTING_LINES = _lines((35.9e6, 1.8e6), (37.2e6, -1.2e6), (36.3e6, 0.4e6))
_BROAD_LINES: dict[str, dict[str, Any]] = {
    "standing": {"lines": _broad_lines((36.45e6, 0, 3))},
    "drifting": {"lines": _broad_lines((35.3e6, 2.5e6, 3), (37.3e6, -4e6, 0))},
    "weak, with beam loss": {
        "lines": _broad_lines((35.8e6, 0, -6)),
        "gaps": [{"start": 200, "frames": 150}],
    },
}
_WHOLE_ZONE = {"band": (32e6, 40e6)}
_PAPER_NETS = ("paper-net", "paper-net-alone", "paper-net-kalman", "paper-net-q-only")
_PAPERS_FOUR = ("deep", PAPER_NET, "classical", "cnn-kf", "t-pd")
"""Its network comes in two sizes."""
_JUMPS = (0.005, 0.025, 0.1, 0.4)
_BASELINES = ("peak", "curve-fit", "centroid", "nafflib")
_SAPT: dict[str, Any] = {"digitiser": {"band": (37e6, 40e6)}, "trajectory": {"tune": 0.68}}

SCENARIOS = {
    "main": Scenario(
        "Main grid",
        _grid(MAIN_SNRS, 1),
        (
            *SELECTABLE,
            PAPER_NET,
            "bayes-smoothed",
            "oracle",
            "classical-welch",
            "cnn-kf",
            "t-pd",
            *_BASELINES,
        ),
    ),
    "low-snr": Scenario(
        "Below the design range",
        _grid((-25,), 2),
        (*SELECTABLE, PAPER_NET, "oracle", "cnn-kf", "t-pd"),
    ),
    "high-snr": Scenario("Above the design range", _grid((5, 10, 15, 20), 0.5)),
    "static": Scenario(
        "Single frames, with no history",
        [Cell(decibels(db), "", _scene(db, "random"), 0.12) for db in MAIN_SNRS],
        (*SELECTABLE, "paper-net-alone", "cnn-alone", *_BASELINES),
    ),
    "beam-loss": Scenario(
        "Beam loss",
        [_beam_loss(db, jump, 10) for db in (-20, -15, -10) for jump in _JUMPS]
        + [_beam_loss(db, 0.025, 3) for db in (0, 20)],
    ),
    "paper-beam-loss": Scenario(
        "Beam loss, for the paper's four estimators",
        [_beam_loss(-20, jump, 2) for jump in _JUMPS] + [_beam_loss(-10, 0.1, 2)],
        _PAPERS_FOUR,
    ),
    "paper-lines": Scenario(
        "Narrow lines, for the paper's four estimators",
        _row(
            "fixed",
            (-20, -10, 0),
            "flat_top",
            share=0.15,
            trajectory={"tune": 0.333},
            faults=_FIXED_LINES,
        )
        + _row(
            "drifting",
            (-20, -10, 0),
            "slow",
            share=0.3,
            sequence_frames=600,
            faults=_DRIFTING_LINES,
        ),
        _PAPERS_FOUR,
    ),
    "noise": Scenario(
        "Noise alone",
        [
            _noise("white", 5),
            _noise("10 dB slope", 1.5, faults={"floor_db": [5, -5]}),
            _noise("fixed lines", 1.5, faults=_FIXED_LINES),
        ],
        (*SELECTABLE, PAPER_NET),
    ),
    "lines": Scenario(
        "Narrow lines",
        _row(
            "fixed",
            MAIN_SNRS,
            "flat_top",
            share=0.3,
            trajectory={"tune": 0.333},
            faults=_FIXED_LINES,
        )
        + _row(
            "drifting", MAIN_SNRS, "slow", share=0.3, sequence_frames=600, faults=_DRIFTING_LINES
        )
        + _row(
            "drifting with f_rev",
            MAIN_SNRS,
            "slow",
            share=0.3,
            sequence_frames=600,
            digitiser=_WHOLE_ZONE,
            beam={"f_rev": 4e6},
            ramp={"frames": 600},
            faults=_lines((34.3e6, 0), (36.7e6, 0), (39.1e6, 0)),
        ),
        (*SELECTABLE, "t-pd", "peak"),
    ),
    "broad-lines": Scenario(
        "Lines with a width",
        [
            cell
            for row, faults in _BROAD_LINES.items()
            for cell in _row(row, (-15, -5, 5), sequence_frames=500, faults=faults)
        ],
    ),
    "widths": Scenario(
        "Sideband width",
        [
            cell
            for width in (0.5e-3, 1e-3, 5e-3, 1e-2)
            for cell in _row(f"{width:g}", (-15, -10, 0), beam={"width": width})
        ]
        + _row("0.001, three sidebands", (0,), "slow", beam={"width": 1e-3}, digitiser=_WHOLE_ZONE),
    ),
    "beams": Scenario(
        "Flat top and bunched beam",
        _row("flat top", (-20, -10, 0, 20), "flat_top", trajectory={"tune": 0.333})
        + _row("bunched, Qs 0.001", (-15, -5, 10), "slow", beam={"synchrotron_tune": 1e-3})
        + _row("bunched, Qs 0.003", (-15, -5, 10), beam={"synchrotron_tune": 3e-3, "width": 4e-3}),
    ),
    "floors": Scenario(
        "Sloping floor and revolution harmonics",
        _row("floor falls 10 dB", (-20, -10), faults={"floor_db": [5, -5]})
        + _row("floor rises 10 dB", (-15, -10), faults={"floor_db": [-5, 5]})
        + _row(
            "harmonics 60 dB",
            (-20, -10),
            beam={"f_rev": 5.0071e6, "harmonics_db": [60]},
            digitiser={"band": (34.5e6, 37.5e6)},
        ),
    ),
    "cycle": Scenario(
        "Ramps in which the sideband leaves the band",
        _row(
            "slow ramp",
            (-15, 0),
            "slow",
            sequence_frames=1000,
            ramp={"f_rev_end": 5.6e6, "frames": 1000},
        )
        + _row(
            "whole cycle",
            (-15, -5, 10),
            "flat_top",
            share=0.8,
            sequence_frames=1600,
            beam={"f_rev": 4e6},
            ramp={"start": 58},
            cycle={"extraction_shift": -0.012},
            **_SAPT,
        ),
    ),
    "tracked": Scenario("Tracked particles", tracked_cells(), (*SELECTABLE, PAPER_NET)),
    "ramps": Scenario("Tracked particles on a ramp of f_rev", ramp_cells()),
    "stacks": Scenario("The stack of 20 cycles at −30 dB", stack_cells(), ("bayes",)),
    "ripple": Scenario("The tune's ripple at the mains harmonics", ripple_cells(), ("bayes",)),
    "shapes": Scenario("Spectra of other shapes", shapes_cells()),
    "averages": Scenario("Averages of 100 tracked frames at −10 dB", optics_cells(), ("bayes",)),
    "averages-faint": Scenario("Averages of a faint, standing beam", faint_cells(), ("bayes",)),
    "averages-noise": Scenario("Averages without beam", empty_cells(), ("bayes",)),
    "electrodes": Scenario(
        "Four electrodes, f_rev from the signal",
        [_pickup(db, electrodes) for electrodes in (False, True) for db in MAIN_SNRS],
    ),
    "grid-size": Scenario(
        "Grid size L",
        [
            cell
            for bins in (512, 1024, 2048, 4096, 8192)
            for cell in _row(str(bins), (-15, -10, 0), share=0.2, acquisition={"grid_bins": bins})
        ],
    ),
    "resolution": Scenario(
        "Acquisition resolution",
        [
            cell
            for length in (4096, 8192, 16384, 32768, 65536)
            for bins in (1024, 4096)
            for cell in _row(
                f"{16e6 / length:.0f} Hz, L {bins}",
                (-10, 0),
                share=0.2,
                acquisition={"grid_bins": bins},
                digitiser={"frame_length": length},
            )
        ],
    ),
    "classical-ablation": Scenario(
        "Ablations of classical",
        _grid(MAIN_SNRS, 0.25),
        ("classical", "classical-no-pooling", "classical-no-shift"),
    ),
    "deep-ablation": Scenario(
        "The paper-size network and its ablations",
        _grid((-20, -10, 0), 0.1),
        ("deep", *_PAPER_NETS, "cnn-alone"),
    ),
    "lhc": Scenario(
        "Measured LHC turn-by-turn data", [_lhc("horizontal", 0.28), _lhc("vertical", 0.31)]
    ),
    "lhc-agreement": Scenario(
        "Stability and agreement on the measured LHC turns, × 1e3",
        [_lhc("horizontal", 0.28, 1024), _lhc("vertical", 0.31, 1024)],
        ("bayes", *_PAPERS_FOUR),
    ),
    "speed": Scenario(
        "Raw frame to reading",
        [
            Cell("reference", "", _scene(-10), 1.5),
            Cell("reference at -20 dB", "", _scene(-20), 1.5),
            Cell(
                "four electrodes", "", _pickup(-5, True).scene, 0.3, acquisition={"f_rev": "auto"}
            ),
            _both_planes("two signals", _scene(-10, digitiser={"channels": 2})),
            _both_planes("four electrodes, f_rev given", _scene(-10, digitiser={"channels": 4})),
            _both_planes("four electrodes", _pickup(-5, True).scene, f_rev="auto"),
        ],
    ),
}
