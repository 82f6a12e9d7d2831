"""A bus's frames as they come. The bus is passive, so nothing can be sent on it."""

import asyncio
import logging
import time
from collections.abc import Callable

from bridge.commissioning.session import open_bus
from bridge.config.buses import UDP_HEARS_NOTHING
from bridge.config.settings import BusSettings
from bridge.faults import BadInput
from bridge.modbus.framing import Frame, Noise
from bridge.modbus.trace import Traced, Tracer

log = logging.getLogger(__name__)

_NOISE_PAUSE = 0.05  # noise comes a few bytes at a time, and is shown as one run until it pauses this long
_NOISE_RUN = 64


async def monitor(
    name: str,
    settings: BusSettings,
    show: Callable[[float, Traced], None],
    duration: float | None = None,
    count: int | None = None,
) -> None:
    """`show` gets each frame with the time of its last byte, in seconds since the epoch."""
    if settings.udp and not settings.local_port:
        raise BadInput(
            f"{UDP_HEARS_NOTHING}; give --local-port if it sends to a fixed one, or use `run --trace`"
        )
    loop, tracer = asyncio.get_running_loop(), Tracer(settings.tolerate)
    heard: asyncio.Queue[Frame | Noise | None] = asyncio.Queue()  # None ends a run of noise
    noise: Noise | None = None
    timer: asyncio.TimerHandle | None = None
    shown = 0

    def emit(item: Frame | Noise) -> None:
        nonlocal shown
        if shown != count:
            shown += 1
            show(time.time() - (loop.time() - item.at), tracer.describe(False, item))

    passive = settings.model_copy(update={"passive": True, "keep_open": True})
    try:
        async with (
            asyncio.timeout(duration),
            open_bus(name, passive, lambda sent, item: heard.put_nowait(item)) as bus,
        ):
            log.info("listening on %s; nothing is sent", bus.link_name)
            while shown != count:
                item = await heard.get()
                if timer:
                    timer.cancel()
                if isinstance(item, Noise):
                    noise = (
                        Noise(noise.raw + item.raw, noise.damaged or item.damaged, item.at) if noise else item
                    )
                    timer = loop.call_later(_NOISE_PAUSE, heard.put_nowait, None)
                if noise and (not isinstance(item, Noise) or len(noise.raw) >= _NOISE_RUN):
                    run, noise = noise, None
                    emit(run)
                if isinstance(item, Frame):
                    emit(item)
    except TimeoutError:
        pass
    finally:
        if noise:
            emit(noise)
