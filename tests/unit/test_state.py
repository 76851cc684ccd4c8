"""Objects that Python and kernels share."""

import gc
import pickle
from typing import NamedTuple

import numba
import numpy as np
import pytest

from preprocessing.arrays import Floats
from preprocessing.kernels.state import State


class Span(NamedTuple):
    low: float
    count: int


class Part(State):
    is_used: bool


class Whole(State):
    calls: int
    span: Span
    values: Floats
    part: Part

    def __init__(self):
        self.span, self.values, self.part = Span(0.5, 2), np.zeros(3, np.float32), Part()
        self.note = "Python's alone"

    @numba.njit
    def step(self, amount):
        self.calls += 1
        self.values[self.span.count] += amount + self.span.low
        self.span, self.part.is_used = Span(amount, 1), True


def fields(whole):
    return whole.calls, whole.span, whole.values.tolist(), whole.part.is_used, whole.note


def test_python_and_kernels_see_each_others_changes():
    whole = Whole()
    whole.calls = 4
    gc.collect()
    whole.step(2.0)
    assert fields(whole) == (5, Span(2.0, 1), [0, 0, 2.5], True, "Python's alone")


@pytest.mark.parametrize("copied", [Whole.copy, lambda whole: pickle.loads(pickle.dumps(whole))])
def test_a_copy_has_arrays_and_parts_of_its_own(copied):
    whole, expected = Whole(), Whole()
    twin = copied(whole)
    twin.step(2.0)
    assert fields(whole) == fields(expected)
    expected.step(2.0)
    assert fields(twin) == fields(expected)


def test_replacing_a_field_leaves_the_original():
    whole = Whole()
    twin = whole.replaced(values=np.ones(3, np.float32))
    twin.step(1.0)
    assert (whole.calls, whole.values.tolist()) == (0, [0, 0, 0])
    assert (twin.calls, twin.values.tolist()) == (1, [1, 1, 2.5])


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("values", np.zeros(3)),
        ("values", np.zeros((1, 3), np.float32)),
        ("values", np.zeros(6, np.float32)[::2]),
        ("values", np.frombuffer(bytes(12), np.float32)),
        ("part", Whole()),
    ],
)
def test_what_a_kernel_would_misread_is_refused(name, value):
    with pytest.raises(TypeError, match=f"{name} takes"):
        setattr(Whole(), name, value)


def test_a_kernel_cannot_put_in_an_array_that_nothing_would_keep_alive():
    @numba.njit
    def replace(whole):
        whole.values = np.zeros(3, np.float32)

    with pytest.raises(numba.NumbaError, match="cannot replace"):
        replace(Whole())
