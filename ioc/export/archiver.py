"""The body of the Archiver Appliance's archivePV request."""

import json

from ioc.export.site import Site

SAMPLING_METHOD = "MONITOR"


def archive_request(site: Site) -> str:
    entries = [
        {
            "pv": site.prefix + pv.name,
            "samplingperiod": str(pv.archive_period_s),  # the appliance refuses a number
            "samplingmethod": SAMPLING_METHOD,
        }
        for pv in site.table.values()
        if pv.archive_period_s is not None
    ]
    return "[\n  " + ",\n  ".join(map(json.dumps, entries)) + "\n]\n"
