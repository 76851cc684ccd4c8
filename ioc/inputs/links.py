"""The state of the connections to the monitored PVs."""

import time

from ioc.live_pvs import Pvs
from ioc.settings import PVA_SCHEME
from ioc.transport.watch import Watch

# Several searches, each of which a running IOC would have answered.
_NOT_FOUND_S = 3.0


class Links:
    """Use it on the event loop."""

    def __init__(self, pvs: Pvs, watches: list[Watch]) -> None:
        self.watches = watches
        self._pvs = pvs
        self._never_found = list(watches)
        self._searching_since: float | None = None
        if watches:
            pvs.set_state("SOURCE", "disconnected")

    def show(self) -> None:
        if not self.watches:
            return
        now = time.monotonic()
        whole = all(watch.has_value and not watch.is_silent(now) for watch in self.watches)
        self._pvs.set_state("SOURCE", "connected" if whole else "disconnected")
        self._searching_since = self._searching_since or now
        self._never_found = [watch for watch in self._never_found if not watch.heard_at]
        if self._never_found and now - self._searching_since > _NOT_FOUND_S:
            missing = [watch.name for watch in self._never_found]
            names = " or ".join(missing)
            self._pvs.report(f"no IOC serves {names}: check the name and {_address_lists(missing)}")
            self._never_found = []


def _address_lists(names: list[str]) -> str:
    protocols = {"PVA" if name.startswith(PVA_SCHEME) else "CA" for name in names}
    return " and ".join(f"EPICS_{protocol}_ADDR_LIST" for protocol in sorted(protocols))
