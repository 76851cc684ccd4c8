"""The EPICS side: the PV table, the server and the files made from them."""

from estimators.settings import Estimation, Machine
from ioc.settings import IocSettings
from preprocessing.settings import Acquisition

__all__ = ["IocSettings", "serve"]


def serve(
    acquisition: Acquisition, estimation: Estimation, machine: Machine, settings: IocSettings
) -> None:
    """Run the IOC until SIGINT or SIGTERM. Call it from the main thread."""
    from ioc.service import run  # caproto and numba take a second to import

    run(acquisition, estimation, machine, settings)
