"""A configuration for the Phoebus alarm server."""

from xml.etree.ElementTree import Element

from ioc.export.guidance import GUIDANCE, TUNE_LIMIT, Guidance
from ioc.export.site import Site
from ioc.export.xml_tree import document, element
from ioc.pv_description import Pv
from ioc.pv_table import Y

# Without a beam gate, the gap between two machine cycles is NO_SIGNAL, and must raise no alarm.
_STATE_DELAY_S = 10
# Longer than the half second that the server may take to notice a change of the filter's PV.
_LIMIT_DELAY_S = 2
_MUTED_OUTSIDE_THE_GATE = ("QUALITY_SLOW", "CYCLE_STATE")


def alarm_configuration(site: Site) -> str:
    component = element("component", {"name": f"{site.description} ({site.prefix})"})
    closed = [state.label for state in site.table["GATE"].states].index("closed")
    for pv in site.table.values():
        states = {s.label: s for s in pv.states if s.severity}
        # 1 kHz is too much for an alarm server, and QUALITY_AVG would repeat QUALITY_SLOW's alarms.
        if states and pv.update not in ("frame", "average"):
            guidance = {label: GUIDANCE[pv.name.removeprefix(Y)][label] for label in states}
            # A gate may be open for less than the delay, and has waited `gate_timeout` itself.
            conditions: dict[str, object] = {"delay": 0 if pv.name == "GATE" else _STATE_DELAY_S}
            if pv.name.removeprefix(Y) in _MUTED_OUTSIDE_THE_GATE:
                conditions["filter"] = f"'{site.prefix}GATE' != {closed}"
            component.append(_alarm(site, pv, guidance, **conditions))
    # TUNE_SLOW carries the quality's severity too, which QUALITY_SLOW already reports.
    for plane in ("", Y) if site.has_y else ("",):
        while_ok = f"'{site.prefix}{plane}QUALITY_SLOW' < 1"
        tune, limit = site.table[f"{plane}TUNE_SLOW"], {"Past a limit": TUNE_LIMIT}
        component.append(_alarm(site, tune, limit, delay=_LIMIT_DELAY_S, filter=while_ok))
    config = element("config", {"name": "SchottkyTune"})
    config.append(component)
    return document(config)


def _alarm(site: Site, pv: Pv, guidance: dict[str, Guidance], **conditions: object) -> Element:
    alarm = element(
        "pv",
        {"name": site.prefix + pv.name},
        # The user's words go last, since the annunciator takes a leading * or ! as an order.
        description=f"{pv.description}: {site.description}",
        enabled=True,
        latching=False,
        annunciating=False,
        **conditions,
    )
    for title, advice in guidance.items():
        alarm.append(element("guidance", title=title, details=" ".join(advice)))
    return alarm
