"""`schottky-tune serve`."""

import logging
from pathlib import Path
from typing import Annotated

import typer

from schottky_tune.cli import console
from schottky_tune.cli.options import Options, Prefix, with_acquisition


@with_acquisition
def serve(
    options: Options,
    prefix: Prefix = None,
    sample_type: Annotated[
        str | None,
        typer.Option(
            metavar="TYPE", help="Elements of RAW: float32 (the default), int16 or int32."
        ),
    ] = None,
    source_pv: Annotated[
        str | None, typer.Option(metavar="PV", help="Monitor this waveform, in place of RAW.")
    ] = None,
    f_rev_pv: Annotated[
        str | None, typer.Option(metavar="PV", help="Monitor this f_rev, in place of FREV.")
    ] = None,
    cycle_pv: Annotated[
        str | None, typer.Option(metavar="PV", help="Begin a cycle at each update of this PV.")
    ] = None,
    cycle_type_pv: Annotated[
        str | None, typer.Option(metavar="PV", help="Average only cycles in which this is alike.")
    ] = None,
    gate_pv: Annotated[
        str | None, typer.Option(metavar="PV", help="Expect beam only while this is not 0.")
    ] = None,
    state_dir: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="Where settings and captures are saved.")
    ] = None,
    capture_frames: Annotated[
        int | None, typer.Option(metavar="N", help="Raw frames kept for CAPTURE to write.")
    ] = None,
    pva: Annotated[
        bool, typer.Option("--pva", help="Serve the results over PV Access too.")
    ] = False,
) -> None:
    """Run the IOC until Ctrl-C or SIGTERM."""
    import ioc
    from schottky_tune.settings import describes_setup, gather
    from schottky_tune.setup_check import setup_problems

    settings = options.load(
        {
            "ioc.prefix": prefix,
            "ioc.sample_type": sample_type,
            "ioc.source_pv": source_pv,
            "ioc.f_rev_pv": f_rev_pv,
            "ioc.cycle_pv": cycle_pv,
            "ioc.cycle_type_pv": cycle_type_pv,
            "ioc.gate_pv": gate_pv,
            "ioc.state_dir": state_dir,
            "ioc.capture_frames": capture_frames,
            "ioc.pva": pva or None,
        }
    )
    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s")
    log = logging.getLogger("ioc")
    log.setLevel(logging.INFO)
    if not describes_setup(gather(options.config, options.overrides)):
        log.warning(
            "No sample rate, f_rev or band is given, so the simulator's reference set-up is used."
        )
    log.info("Set-up: %s.", console.describe(settings.acquisition))
    for problem in setup_problems(settings.acquisition):
        log.warning("%s", problem)
    ioc.serve(settings.acquisition, settings.estimation, settings.machine, settings.ioc)
