"""A stack's alarm follows the cycles that it is shown beside."""

import math
from types import SimpleNamespace

import numpy as np
import pytest

from estimators.session.setup import Setup
from estimators.settings import Estimation, Machine
from estimators.stacks import StackedCurve
from ioc.live_pvs import Pvs
from ioc.outputs import stacks as module
from ioc.pv_table import pv_table
from preprocessing.settings import Acquisition

MINOR, INVALID = 1, 3
STEPS = 5


class Tracker:
    """Takes a few steps, and reads 0.3."""

    def __init__(self, *settings):
        self.configure = lambda *_: None

    def steps(self, stack):
        for _ in range(STEPS):
            yield
        return [StackedCurve(np.full(8, 0.3), np.full(8, 1e-4))]


class Rig:
    def __init__(self):
        self.pvs = Pvs(pv_table(), "P:")
        setup = Setup(Acquisition(turn_by_turn=True), Estimation(), Machine())
        self.stacks = module.Stacks(self.pvs, SimpleNamespace(choices=SimpleNamespace(setup=setup)))
        self.stacks.start()

    def end_cycle(self, number, kind="p"):
        self.pvs.set("CYCLE_TYPE", kind)
        self.pvs.set("CYCLE_NUMBER", number)
        self.stacks.follow_cycle(SimpleNamespace(number=number, type=kind, cycles=1))

    def step(self, count=STEPS + 1):
        for _ in range(count):
            self.stacks.work(-math.inf, lambda: False)

    @property
    def shown(self):
        return self.pvs["CYCLE_STACK_NUMBER"].value, self.pvs["CYCLE_STACK"].severity


@pytest.fixture
def rig(monkeypatch):
    monkeypatch.setattr(module, "StackTracker", Tracker)
    return Rig()


def test_a_stack_takes_no_step_while_a_frame_waits_and_only_the_newest_waits(rig):
    rig.end_cycle(1)
    rig.end_cycle(2)
    rig.stacks.work(math.inf, lambda: True)
    rig.step(STEPS)
    assert rig.shown == (0, INVALID)
    rig.step(1)
    assert rig.shown == (2, 0)


def test_a_stack_of_another_type_is_minor(rig):
    rig.end_cycle(1)
    rig.step()
    rig.end_cycle(2, "C")
    assert rig.shown == (1, MINOR)
    rig.step(1)
    rig.end_cycle(3)
    rig.step(STEPS)
    assert (*rig.shown, rig.pvs["CYCLE_STACK_TYPE"].value) == (2, MINOR, "C")


def test_a_stack_that_was_cleared_while_it_was_tracked_is_never_posted(rig):
    rig.end_cycle(1)
    rig.step(STEPS)
    rig.stacks.clear()
    rig.step()
    assert rig.shown == (0, INVALID)


def test_a_stack_that_ends_after_the_cycles_have_stopped_is_invalid(rig):
    rig.end_cycle(1)
    rig.pvs.expire(["CYCLE_NUMBER"])
    rig.step()
    assert rig.shown == (1, INVALID)


def test_a_stack_that_an_overloaded_host_leaves_far_behind_is_withdrawn(rig):
    rig.end_cycle(1)
    rig.step()
    rig.end_cycle(2)
    rig.step(1)
    for number in range(3, 20):
        rig.end_cycle(number)
    assert rig.shown == (0, INVALID)
    rig.step(STEPS)
    assert rig.shown == (0, INVALID)
    rig.step()
    assert rig.shown == (19, 0)
