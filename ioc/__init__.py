"""The EPICS side: the PV table, the server and the files made from them."""

import importlib.util

from estimators.settings import Estimation, Machine
from ioc.settings import IocSettings
from ioc.state.storage import state_folder
from ioc.stopping import ended_by_signals
from preprocessing.errors import InputError
from preprocessing.settings import Acquisition

__all__ = ["IocSettings", "serve"]


def serve(
    acquisition: Acquisition, estimation: Estimation, machine: Machine, settings: IocSettings
) -> None:
    """Run the IOC until SIGINT or SIGTERM. Call it from the main thread."""
    from ioc.state.lock import owning  # it needs POSIX, unlike this package's settings

    if settings.needs_pv_access and importlib.util.find_spec("p4p") is None:
        raise InputError("PV Access needs the `pva` extra: pip install '.[pva]' in the clone")
    with ended_by_signals() as signals, owning(state_folder(settings)):
        from ioc.service import Service  # caproto and numba take a second to import

        service = Service(acquisition, estimation, machine, settings)
        if not signals:
            service.run()
