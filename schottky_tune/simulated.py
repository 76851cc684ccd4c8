"""Tie the simulator to the acquisition settings, and feed its frames to an IOC."""

import itertools
import time
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

from preprocessing.errors import InputError
from preprocessing.settings import Acquisition
from schottky_tune.settings import (
    REFERENCE_SETUP,
    Settings,
    StrPath,
    Tree,
    describes_setup,
    gather,
    merge,
    validate,
)
from schottky_tune.simulation import (
    TRACKED_SCENES,
    Digitiser,
    Scene,
    SimulatedFrame,
    Simulator,
    random_ring,
)

if TYPE_CHECKING:
    from ioc.client import IocClient

SHARED_KEYS = Digitiser.model_fields.keys() & Acquisition.model_fields.keys()
RANDOM_RING = "random"


def tracked_defaults(name: str | None, seed: int) -> Tree:
    """The settings of a tracked scene, to lie under those that the user gives."""
    if name is None:
        return {}
    names = [*TRACKED_SCENES, RANDOM_RING]
    if name not in names:
        raise InputError(f"no tracked scene {name!r}; choose from {', '.join(names)}")
    scene = random_ring(seed) if name == RANDOM_RING else TRACKED_SCENES[name]
    return {"simulation": scene.model_dump(exclude_defaults=True)}


def machine_of(scene: Scene) -> Tree:
    """The `machine` settings that a scene's physicist would give."""
    machine: Tree = {"upper_half": scene.trajectory.tune % 1 > 0.5}
    if scene.tracked:
        machine |= scene.tracked.model_dump(
            include={"circumference", "gamma_transition", "chromaticity"}
        )
    return machine


def load_simulation(
    config: StrPath | None, overrides: Mapping[str, Any], defaults: Mapping[str, Any] | None = None
) -> Settings:
    """Settings whose simulated digitiser is the one that `acquisition` describes."""
    given = merge(defaults or {}, gather(config, overrides))
    scene = given.get("simulation", {})
    digitiser = {k: v for k, v in scene.get("digitiser", {}).items() if k in SHARED_KEYS}
    given = merge({"acquisition": digitiser}, given)
    fallback = {} if describes_setup(given) else dict(REFERENCE_SETUP)
    fallback |= {key: value for key, value in scene.get("beam", {}).items() if key == "f_rev"}
    given = merge({"acquisition": fallback}, given)
    acquisition = validate({"acquisition": given["acquisition"]}).acquisition
    shared: dict[str, Any] = {
        "digitiser": acquisition.model_dump(include=SHARED_KEYS),
        "pickup": {"plane": acquisition.plane},
    }
    if acquisition.turn_by_turn and acquisition.sample_rate:
        shared["beam"] = {"f_rev": acquisition.sample_rate}
    elif isinstance(acquisition.f_rev, float):
        shared["beam"] = {"f_rev": acquisition.f_rev}
    if acquisition.sample_rate is None:
        shared["digitiser"]["sample_rate"] = Digitiser().sample_rate  # unused turn by turn
    return validate(merge(given, {"simulation": shared}))


def ticks(rate_hz: float, count: int | None = None) -> Iterator[int]:
    """Count at a steady rate. After a delay it goes on from the present, with no burst."""
    due_s = time.monotonic()
    for tick in itertools.islice(itertools.count(), count):
        time.sleep(max(due_s - time.monotonic(), 0))
        due_s = max(due_s + 1 / rate_hz, time.monotonic())
        yield tick


class Feeder:
    """A simulator whose samples are of RAW's type, and the way to put its frames."""

    def __init__(self, client: "IocClient", settings: Settings, seed: int) -> None:
        scene = settings.simulation
        digitiser = scene.digitiser.model_copy(update={"sample_type": client.sample_type.name})
        self.simulator = Simulator(scene.model_copy(update={"digitiser": digitiser}), seed)
        self._client = client
        # FREV is the operator's: it is written only for a ramp that the IOC is not to estimate.
        self._sends_f_rev = scene.ramp is not None and settings.acquisition.f_rev != "auto"

    def put(self, frame: SimulatedFrame) -> None:
        if self._sends_f_rev:
            self._client.put("FREV", frame.f_rev_hz)
        self._client.put_frame(frame.samples)
