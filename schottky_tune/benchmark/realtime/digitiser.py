"""A site's digitiser, run as a program: a waveform record, or an NTNDArray over PV Access.

A put of n to RATE makes it post n frames a second for a while. SENT then counts them.
"""

import itertools
import queue
import sys
import time
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray


def serve_digitiser(prefix: str, protocol: str, posts: NDArray, seconds: float) -> None:
    """`posts` is posts × frames × samples."""
    from p4p.nt import NTNDArray
    from p4p.server import Server
    from p4p.server.thread import SharedPV
    from softioc import asyncio_dispatcher, builder, softioc

    rates_hz: queue.SimpleQueue[int] = queue.SimpleQueue()
    builder.SetDeviceName(prefix.removesuffix(":"))
    wave = builder.WaveformOut("WAVE", posts[0].ravel(), always_update=True)
    sent = builder.aIn("SENT", initial_value=0)
    builder.longOut("RATE", on_update=rates_hz.put, always_update=True)
    builder.LoadDatabase()
    softioc.iocInit(asyncio_dispatcher.AsyncioDispatcher(), enable_pva=False)
    image = SharedPV(nt=NTNDArray(), initial=posts[0])
    senders: dict[str, Callable[[NDArray], None]] = {
        "ca": lambda post: wave.set(post.ravel()),
        "pva": lambda post: image.post(post, timestamp=time.time()),
    }
    endless, frames_per_post = itertools.cycle(posts), posts.shape[1]
    with Server([{f"{prefix}WAVE": image}]):
        print("Serving", flush=True)
        while True:
            period_s = frames_per_post / rates_hz.get()
            count, due = max(round(seconds / period_s), 1), time.monotonic()
            for post in itertools.islice(endless, count):
                due += period_s
                time.sleep(max(due - time.monotonic(), 0))
                senders[protocol](post)
            sent.set(sent.get() + count * frames_per_post)


if __name__ == "__main__":
    serve_digitiser(sys.argv[1], sys.argv[2], np.load(sys.argv[3]), float(sys.argv[4]))
