"""`schottky-tune export`."""

from pathlib import Path
from typing import Annotated

import typer

from preprocessing.errors import InputError
from schottky_tune.cli.options import Options, Prefix, with_acquisition
from schottky_tune.output import refuse_overlap, replacing


@with_acquisition
def export(
    options: Options,
    out: Annotated[
        Path, typer.Option(metavar="FOLDER", help="Where to write; earlier exports are replaced.")
    ] = Path("db"),
    prefix: Prefix = None,
    description: Annotated[
        str, typer.Option(metavar="TEXT", help="Heading of the displays and the alarms.")
    ] = "Betatron tune",
) -> None:
    """Write the Phoebus displays, the archiver's request, the alarms and the record template."""
    from ioc.export import Site, exported_files
    from ioc.pv_table import pv_table

    settings = options.load({"ioc.prefix": prefix})
    table = pv_table(settings.acquisition, settings.ioc, settings.machine)
    site = Site(table, settings.ioc.prefix, description, settings.acquisition.tune_range)
    if out.exists() and not out.is_dir():
        raise InputError(f"--out: {out} is a file, not a folder")
    files = {out / name: text for name, text in exported_files(site).items()}
    refuse_overlap(files, [options.config])
    for path, text in files.items():
        with replacing(path) as scratch:
            scratch.write_text(text, encoding="utf-8", newline="\n")
        print(f"Wrote {path}")
