"""`modbus-bridge run`: the bridge, until SIGTERM or Ctrl-C. SIGHUP reloads the config."""

import argparse
import asyncio
import contextlib
import logging
import signal
import time
from collections.abc import AsyncIterator, Callable
from pathlib import Path

from bridge import __version__, eventloop, systemd
from bridge.app import Bridge
from bridge.cli.thrift import drop_import_leftovers
from bridge.config.model import Config
from bridge.config.settings import BadEndpoint, Endpoint, parse_listen
from bridge.config.source import Source
from bridge.faults import BadInput, Fault
from bridge.garbage import collect_rarely
from bridge.modbus.bus import Bus
from bridge.modbus.port import Tap
from bridge.modbus.trace import Tracer

log = logging.getLogger(__name__)


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("-c", "--config", type=Path, required=True, metavar="FILE", help="the config file")
    parser.add_argument("--trace", action="store_true", help="log every frame, as `monitor` shows them")
    add_web_flag(parser)


def add_web_flag(parser: argparse.ArgumentParser) -> None:
    def address(text: str) -> Endpoint:
        try:
            return parse_listen(text)
        except BadEndpoint:
            raise argparse.ArgumentTypeError("write it like 127.0.0.1:8099") from None

    parser.add_argument("--web", type=address, metavar="HOST:PORT", help="serve the web page at this address")


def execute(args: argparse.Namespace) -> int:
    drop_import_leftovers()
    collect_rarely()
    eventloop.run(serve(Source(args.config, args.web), asyncio.Event(), args.trace))
    return 0


def _log_frames(bus: Bus) -> Tap:
    tracer = Tracer(bus.options.tolerate)
    return lambda sent, item: log.info("bus %s: %s", bus.name, tracer.describe(sent, item))


@contextlib.asynccontextmanager
async def running(
    config: Config, source: Source, tap: Callable[[Bus], Tap] | None = None
) -> AsyncIterator[tuple[Bridge, Endpoint | None]]:
    """The bridge, with its page if the config has one, and the address that the page got."""
    if not config.web:
        async with Bridge(config, tap) as bridge:
            yield bridge, None
        return
    from bridge.web.live import Live
    from bridge.web.page import Page

    live = Live()
    bridge = Bridge(config, tap, [live])
    page = Page(bridge, live, source)
    async with bridge, page.serving():
        yield bridge, page.server.address


async def serve(source: Source, hangup: asyncio.Event, trace: bool = False) -> None:
    """Setting `hangup` reloads, as the signal does."""
    stop = eventloop.stop_signal()
    asyncio.get_running_loop().add_signal_handler(signal.SIGHUP, hangup.set)
    config = await source.load()
    log.info("modbus-bridge %s: %s", __version__, _summary(config))
    async with (
        running(config, source, _log_frames if trace else None) as (bridge, _),
        asyncio.TaskGroup() as tasks,
    ):
        watchdog = tasks.create_task(feed_watchdog(bridge))
        tasks.create_task(_wake_on(stop, hangup))
        systemd.notify("READY=1", f"STATUS={_summary(bridge.config)}")
        while await hangup.wait() and not stop.is_set():
            hangup.clear()
            async with source.lock:
                await _reload(bridge, source)
        systemd.notify("STOPPING=1")
        watchdog.cancel()
    log.info("stopped")


async def _wake_on(stop: asyncio.Event, hangup: asyncio.Event) -> None:
    """A stop is seen between reloads, never in the middle of one."""
    await stop.wait()
    hangup.set()


async def _reload(bridge: Bridge, source: Source) -> None:
    systemd.notify("RELOADING=1", f"MONOTONIC_USEC={time.monotonic_ns() // 1000}")
    former = bridge.config.web
    try:
        await bridge.reload(await source.load())
    except BadInput as error:
        log.error("not reloaded, the old config keeps running: %s", error)
        status = "the last reload was refused; see the log"
    else:
        status = _summary(bridge.config)
        log.info("reloaded: %s", status)
        if (former and former.listen) != (bridge.config.web and bridge.config.web.listen):
            log.warning("web page: turning it on or off, or a new address, needs a restart")
    systemd.notify("READY=1", f"STATUS={status}")


async def feed_watchdog(bridge: Bridge) -> None:
    fault = Fault(log, "watchdog")
    while interval := systemd.watchdog_interval():
        if stalled := bridge.stalled:
            fault.start(
                f"no progress on bus {', '.join(stalled)}; leaving it to systemd to restart the bridge"
            )
        else:
            fault.end("every bus makes progress again")
            systemd.notify("WATCHDOG=1")
        await asyncio.sleep(interval)


def _summary(config: Config) -> str:
    return f"devices: {len(config.devices)}, buses: {len(config.buses)}"
