"""`schottky-tune demo`."""

from typing import Annotated, Any

import typer

from schottky_tune.cli import console
from schottky_tune.cli.options import (
    Options,
    Prefix,
    Rate,
    Seed,
    Snr,
    Speed,
    Tracked,
    Tune,
    beam_overrides,
    positive,
    with_acquisition,
)

_FRAMES_PER_AVERAGE = 50
_RATE_HZ = 104.0  # at 100, every harmonic of the mains would fold onto 0 or 50 Hz


@with_acquisition
def demo(
    options: Options,
    duration: Annotated[
        float | None,
        typer.Option(
            metavar="SECONDS", callback=positive, help="Stop after this; unset: at Ctrl-C."
        ),
    ] = None,
    beam_loss: Annotated[
        bool, typer.Option(help="Have no beam for the last 1.5 s of each 8 s cycle.")
    ] = True,
    prefix: Prefix = None,
    rate: Rate = _RATE_HZ,
    seed: Seed = 0,
    snr: Snr = None,
    speed: Speed = None,
    tune: Tune = None,
    tracked: Tracked = None,
) -> None:
    """Watch a real IOC track a simulated machine. It needs no set-up, and stays on loopback."""
    from schottky_tune.demo.machine import reference_ramp, reference_ring
    from schottky_tune.demo.run import run_demo
    from schottky_tune.settings import describes_setup, gather, merge
    from schottky_tune.simulated import load_simulation, machine_of, tracked_defaults

    overrides = {**options.overrides, **beam_overrides(snr, speed, tune)}
    overrides |= {} if prefix is None else {"ioc.prefix": prefix}
    given = gather(options.config, overrides)
    is_reference = not (describes_setup(given) or _sets_the_machine(given.get("simulation", {})))
    ramp = reference_ramp(rate) if is_reference and not tracked else {}
    defaults = {
        "acquisition": {"frame_period": 1 / rate},
        "estimation": {"average_time": min(_FRAMES_PER_AVERAGE / rate, 60)},
        "simulation": {"trajectory": {"shape": "constant"}, **ramp},
        **tracked_defaults(tracked, seed),
    }
    scene = load_simulation(options.config, overrides, defaults).simulation
    defaults["machine"] = machine_of(scene)
    if ramp:
        defaults = merge(defaults, reference_ring(scene.trajectory.tune))
    settings = load_simulation(options.config, overrides, defaults)
    with console.interruptible():
        run_demo(settings, duration, rate, seed, beam_loss)


def _sets_the_machine(scene: dict[str, Any]) -> bool:
    has_own_parts = scene.keys() & {"digitiser", "ramp", "cycle", "tracked"}
    return bool(has_own_parts) or "f_rev" in scene.get("beam", {})
