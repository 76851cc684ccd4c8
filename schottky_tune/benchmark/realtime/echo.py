"""The yardstick, run as a program: a pythonSoftIOC that answers each frame with a count.

It also holds the trim of the simulated machine.
"""

import itertools
import signal
import sys


def serve_echo(prefix: str, frame_length: int) -> None:
    from softioc import asyncio_dispatcher, builder, softioc

    counts = itertools.count(1)
    builder.SetDeviceName(prefix.removesuffix(":"))
    result = builder.aIn("RESULT", initial_value=0)
    builder.WaveformOut(
        "RAW",
        length=frame_length,
        datatype="int16",
        always_update=True,
        on_update=lambda _: result.set(next(counts)),
    )
    builder.aOut("TRIM", initial_value=0, MDEL=-1)
    builder.LoadDatabase()
    softioc.iocInit(asyncio_dispatcher.AsyncioDispatcher(), enable_pva=False)
    print("Serving", flush=True)
    signal.pause()


if __name__ == "__main__":
    serve_echo(sys.argv[1], int(sys.argv[2]))
