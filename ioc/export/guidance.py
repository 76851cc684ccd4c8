"""What each alarming state means and what to do, for the alarm server."""

from typing import NamedTuple

from estimators.quality import CHECKS
from estimators.reading import Quality


class Guidance(NamedTuple):
    meaning: str
    action: str


def _by_reason(quality: Quality) -> Guidance:
    lines = (
        f"\n{check.reason}: {check.meaning} {check.remedy}".replace("`", "")
        for check in CHECKS
        if check.quality == quality
    )
    return Guidance("Do not use the tune.", f"REASON_SLOW says why:{''.join(lines)}")


# By the PV's name, then by the state's label.
GUIDANCE = {
    "QUALITY_SLOW": {quality.name: _by_reason(quality) for quality in Quality if quality},
    "SOURCE": {
        "disconnected": Guidance(
            "The digitiser's or the f_rev PV is not connected, or its IOC does not answer.",
            "Check that PV's IOC and the network. The connection comes back by itself.",
        )
    },
    "DEVICE": {
        "cpu, CUDA failed": Guidance(
            "The deep estimator has fallen back to the CPU.",
            "The tune is still good, but watch LATENCY_P99 and DROPPED. Mend the GPU or its "
            "driver, then restart the IOC.",
        )
    },
    "REFERENCE_STATE": {
        "taking": Guidance(
            "A beam-off reference is being averaged.",
            "Keep the beam off and frames flowing until it reads 'in use'. If beam came during "
            "a forced take, write 1 to REFERENCE_CLEAR.",
        )
    },
    "CAPTURE_STATE": {
        "failed": Guidance(
            "The raw frames could not be saved.",
            "LAST_ERROR names the cause. Free space in the state folder, then capture again.",
        )
    },
}

TUNE_LIMIT = Guidance(
    "The tune is past a limit that operators set on TUNE.",
    "Check the working point and the distance to the resonance. The limits are on the expert "
    "display.",
)
