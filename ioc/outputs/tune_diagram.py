"""The tune diagram of both planes: resonance lines, and the working point's recent path."""

import itertools
import math
import statistics

import numpy as np

from estimators.reading import Quality
from estimators.session.setup import Setup
from estimators.settings import Machine
from ioc.live_pvs import Pvs
from ioc.outputs.results import ALARM_OF_QUALITY, Posted
from ioc.pv_table import LINE_POINTS, PATH_POINTS, RESONANCE_ORDERS, Y

Span = tuple[float, float]
Point = tuple[float, float]
_SHORTEST = 1e-9  # tune; a line that only touches a corner is left out


def resonance_lines(order: int, x_span: Span, y_span: Span) -> list[tuple[Point, Point]]:
    """The ends, in that window, of each m Qx + n Qy = p with |m| + |n| = order and no lower."""
    lines = []
    for m in range(1 - order, order + 1):
        n = order - abs(m)
        at_corners = [m * x + n * y for x, y in itertools.product(x_span, y_span)]
        for p in range(math.floor(min(at_corners)), math.ceil(max(at_corners)) + 1):
            crossings = [(x, (p - m * x) / n) for x in x_span if n]
            crossings += [((p - n * y) / m, y) for y in y_span if m]
            ends = sorted((x, y) for x, y in crossings if _holds(x_span, x) and _holds(y_span, y))
            if math.gcd(m, n, p) == 1 and ends and math.dist(ends[0], ends[-1]) > _SHORTEST:
                lines.append((ends[0], ends[-1]))
    return lines


def _holds(span: Span, value: float) -> bool:
    return span[0] - _SHORTEST <= value <= span[1] + _SHORTEST


def _span(machine: Machine, folded: Span) -> Span:
    low, high = sorted(map(machine.full_tune, folded))
    return low, high


def post_lines(pvs: Pvs, setup: Setup) -> None:
    """Over the two tune ranges. A y of NaN lifts the pen."""
    x_span = _span(setup.machine, setup.acquisition.tune_range)
    y_span = _span(setup.machine.y, setup.acquisition.tune_range_y)
    for order in RESONANCE_ORDERS:
        points = np.full((LINE_POINTS, 2), (x_span[0], math.nan))
        for index, ends in enumerate(resonance_lines(order, x_span, y_span)):
            points[3 * index : 3 * index + 2] = ends
        pvs.set(f"LINES_{order}", points[:, 0].copy())
        pvs.set(f"{Y}LINES_{order}", points[:, 1].copy())


class Path:
    """One point for each slow interval, from its frames that were OK in both planes."""

    def __init__(self, pvs: Pvs, machine: Machine) -> None:
        self._records = pvs["TUNE_PATH"], pvs[f"{Y}TUNE_PATH"]
        self._machines = machine.each_plane
        for record in self._records:
            record.value = np.full(PATH_POINTS, math.nan)

    def add(self, planes: list[list[Posted]]) -> None:
        """Call it with the hub's lock."""
        results = planes[0]
        frames = zip(*planes, strict=True)
        good = [frame for frame in frames if all(own.quality == Quality.OK for own in frame)]
        alarm = ALARM_OF_QUALITY[Quality.STALE if results[-1].quality == Quality.STALE else 0]
        for plane, record in enumerate(self._records):
            tune = statistics.fmean(frame[plane].tune for frame in good) if good else math.nan
            newest = self._machines[plane].full_tune(tune)
            record.post(np.append(record.value[1:], newest), results[-1].stamp_ns, *alarm)
