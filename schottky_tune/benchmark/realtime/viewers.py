"""Run as a program: libca clients, each with its own connection and a display's monitors."""

import signal
import sys

from schottky_tune.benchmark.realtime.libca import Channel, library, open_another_context

DISPLAYED = (
    *("TUNE", "TUNE_FULL", "SIGMA", "QUALITY", "LATENCY", "ESTIMATOR_RBV", "FRAMES"),
    *("TUNE_SLOW", "TUNE_LOWER", "TUNE_UPPER", "RESONANCE_DISTANCE", "ESTIMATOR"),
    *("SPECTRUM", "POSTERIOR", "TUNE_AXIS", "HEARTBEAT", "LAST_ERROR"),
)


def watch(prefix: str, clients: int, more_names: list[str]) -> None:
    library()
    channels = []
    for _ in range(clients):
        open_another_context()
        opened = [Channel(prefix + name) for name in (*DISPLAYED, *more_names)]
        for channel in opened:
            channel.connected().monitor()
        channels += opened
    print("Serving", flush=True)
    signal.pause()


if __name__ == "__main__":
    watch(sys.argv[1], int(sys.argv[2]), sys.argv[3:])
