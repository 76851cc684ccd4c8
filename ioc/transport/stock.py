"""For the benchmark, run as a program: caproto's untouched server, counting the frames put."""

import sys
from typing import Any

import numpy as np
from caproto import ChannelDouble, ChannelShort
from caproto.asyncio.server import run


def serve_stock(prefix: str, frame_length: int) -> None:
    result = ChannelDouble(value=0.0)

    class Raw(ChannelShort):
        async def verify_value(self, data: Any) -> Any:
            await result.write(result.value + 1)
            return data

    async def announce(_: object) -> None:
        print("Serving", flush=True)

    raw = Raw(value=np.zeros(frame_length, np.int16))
    run({f"{prefix}RAW": raw, f"{prefix}RESULT": result}, startup_hook=announce)


if __name__ == "__main__":
    serve_stock(sys.argv[1], int(sys.argv[2]))
