"""`schottky-tune simulate`."""

from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from preprocessing.errors import InputError
from schottky_tune.cli import console
from schottky_tune.cli.options import (
    Options,
    Rate,
    Seed,
    Snr,
    Speed,
    Tracked,
    Tune,
    beam_overrides,
    with_acquisition,
)

if TYPE_CHECKING:
    from schottky_tune.settings import Settings

_DEFAULT_FRAMES = 500


@with_acquisition
def simulate(
    options: Options,
    out: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Write .npz or .h5 (with settings and truth), or .npy."),
    ] = None,
    to_ioc: Annotated[
        str | None,
        typer.Option(metavar="PREFIX", help="Put the frames, and any cycle's start, to this IOC."),
    ] = None,
    frames: Annotated[
        int | None,
        typer.Option(
            min=1,
            metavar="N",
            help=f"How many; unset: {_DEFAULT_FRAMES} to a file, and no end to an IOC.",
        ),
    ] = None,
    rate: Rate = 100.0,
    seed: Seed = 0,
    snr: Snr = None,
    speed: Speed = None,
    tune: Tune = None,
    tracked: Tracked = None,
    sample_type: Annotated[
        str | None,
        typer.Option(metavar="TYPE", help="float32, int16 or int32; to an IOC, that of its RAW."),
    ] = None,
) -> None:
    """Simulate a beam, into a file or into a running IOC."""
    from schottky_tune.simulated import load_simulation, tracked_defaults

    if (out is None) == (to_ioc is None):
        raise InputError("give either --out FILE or --to-ioc PREFIX")
    overrides = {
        **options.overrides,
        **beam_overrides(snr, speed, tune),
        **({"simulation.digitiser.sample_type": sample_type} if sample_type else {}),
    }
    settings = load_simulation(options.config, overrides, tracked_defaults(tracked, seed))
    with console.interruptible():
        if out is not None:
            _to_file(out, options, settings, frames or _DEFAULT_FRAMES, seed)
        elif to_ioc is not None:
            _to_ioc(to_ioc, settings, frames, seed, rate)


def _to_file(out: Path, options: Options, settings: "Settings", count: int, seed: int) -> None:
    from schottky_tune import simulation
    from schottky_tune.output import refuse_overlap
    from schottky_tune.recordings.writer import write_recording

    refuse_overlap([out], [options.config, settings.acquisition.reference_spectrum])
    frames = console.with_progress(
        simulation.frames(settings.simulation, count, seed), count, "Simulating"
    )
    other = settings.simulation.beam.other_tune
    write_recording(out, frames, count, settings.acquisition, abs(other - round(other)))
    print(f"Wrote {count} frames to {out}: {console.describe(settings.acquisition)}.")
    if out.suffix.lower() == ".npy":
        print("A .npy file holds samples only, so give `replay` these settings; .npz keeps them.")


def _to_ioc(prefix: str, settings: "Settings", count: int | None, seed: int, rate: float) -> None:
    from ioc.client import IocClient
    from schottky_tune.simulated import Feeder, ticks

    sent = 0
    with IocClient(prefix, timeout_s=10) as client, suppress(KeyboardInterrupt):
        feeder = Feeder(client, settings, seed)
        console.tell(f"Sending to {prefix}RAW: {console.describe(settings.acquisition)}.")
        cycle_frames = settings.simulation.cycle_frames
        for tick in console.with_progress(ticks(rate, count), count, "Sending (Ctrl-C stops)"):
            if cycle_frames and tick % cycle_frames == 0:
                client.put("CYCLE_START", 1)
            feeder.put(feeder.simulator.next_frame())
            sent += 1
    print(f"Sent {sent} frames to {prefix}RAW.")
