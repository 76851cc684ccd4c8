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
            "A monitored PV is not connected, or its IOC does not answer.",
            "Check that PV's IOC and the network. The connection comes back by itself.",
        )
    },
    "GATE": {
        "open, no beam": Guidance(
            "The timing system expects beam, but no tune is seen.",
            "Check the injection. If there is beam, REASON_SLOW says why it is not measured.",
        ),
        "unknown": Guidance(
            "The beam gate's PV is disconnected or INVALID, so no tune is OK.",
            "Check that PV's IOC and the network.",
        ),
    },
    "CYCLE_STATE": {
        "extra trigger": Guidance(
            "A trigger came twice, or in the middle of a cycle.",
            "Check the timing PV. If it is a pulse, set cycle_value to its high value.",
        ),
        "missed trigger": Guidance(
            "The last cycle was much longer than usual, and is left out of the mean.",
            "Check the timing PV. If the cycles' lengths vary by design, raise cycle_tolerance.",
        ),
        "too long": Guidance(
            "The cycle's waveforms hold only its beginning.",
            "Check that triggers come. If the cycle is that long, raise cycle_points.",
        ),
        "type unknown": Guidance(
            "The PV of the cycle's type was disconnected or INVALID, so no mean was taken.",
            "Check that PV's IOC and the network.",
        ),
        "no frames": Guidance(
            "Triggers come, but the last cycle had no frame, so the cycle's curves are old.",
            "Check the digitiser and its trigger.",
        ),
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
