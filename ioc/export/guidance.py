"""What each alarming state means and what to do, for the displays and the alarm server."""

from typing import NamedTuple


class Guidance(NamedTuple):
    meaning: str
    """Short enough for one line of a display."""
    action: str


# By the PV's name, then by the state's label.
GUIDANCE = {
    "QUALITY_SLOW": {
        "WEAK": Guidance(
            "The tune is unsettled or ambiguous.",
            "Do not correct on it. It is normal for a few frames after injection, a jump or a "
            "stall. If it lasts, look at the spectrum for a faint sideband, a second peak or a "
            "sideband at the edge of the band, and read LAST_ERROR.",
        ),
        "NO_SIGNAL": Guidance(
            "No sideband: no beam, or none in the band.",
            "The tune shown is the last OK one. This is normal without beam. With beam, check "
            "FREV_RBV, the pickup's amplifiers, and that the band and tune_range hold the "
            "sideband.",
        ),
        "BAD_FRAME": Guidance(
            "The digitiser's frames are refused.",
            "LAST_ERROR names the cause. Lower the gain if frames are clipped, check the cable "
            "if they are flat, and match frame_length to the digitiser if their length is wrong.",
        ),
        "STALE": Guidance(
            "No frames, or they come too late.",
            "Check the digitiser and its trigger. If FRAME_RATE shows that frames do arrive, "
            "the host is overloaded or the digitiser's clock is behind: LAST_ERROR tells which.",
        ),
    },
    "SOURCE": {
        "disconnected": Guidance(
            "The digitiser's or the f_rev PV is not connected.",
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
            "Keep the beam off and frames flowing until it reads 'in use'. If beam came "
            "meanwhile, write 1 to REFERENCE_CLEAR.",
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
