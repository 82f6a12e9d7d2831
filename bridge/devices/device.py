"""A running device: its parts put together, and their lifetime."""

import asyncio
import contextlib
import math
from pathlib import Path

from bridge.config.model import DeviceConfig
from bridge.devices.commands import Commands, check_known
from bridge.devices.describe import describe
from bridge.devices.layout import Layout
from bridge.devices.locks import Locks
from bridge.devices.outcomes import as_command_error
from bridge.devices.poller import Poller
from bridge.devices.presence import NO_UPLOADS, Presence
from bridge.devices.procedures import Procedures
from bridge.devices.reader import Reader
from bridge.devices.registers import Registers
from bridge.devices.states import States
from bridge.devices.tasks import Alarm, keep_running
from bridge.devices.uploads import Uploads
from bridge.devices.writer import Writer
from bridge.messages import Code, CommandError, DeviceOutput
from bridge.modbus.bus import Bus
from bridge.modbus.errors import BusError
from bridge.modbus.planner import Span

_FINISH = 1.0  # what a stop gives the command under way
_LOCK_RETRY = 2.0
_FIRST_UPLOAD = 5.0  # how long a device on a passive bus is awaited before it is called offline


class Device:
    """Takes commands as a DeviceInput. Its bus must run for as long as it does."""

    def __init__(self, config: DeviceConfig, bus: Bus, output: DeviceOutput, state_dir: Path) -> None:
        self.config = config
        self._output = output
        self._passive = bus.options.passive
        self._layout = layout = Layout(config)
        self._registers = registers = Registers(layout, bus)
        self.unit = registers.unit
        self._states = states = States(layout, output)
        self._reader = reader = Reader(layout, registers, states)
        self._presence = presence = Presence(layout, registers, output)
        self._poller = poller = Poller(layout, registers, states, reader, presence)
        self._locks = locks = Locks(layout, registers, state_dir)
        self._uploads = (
            Uploads(layout, registers, states, presence, output) if config.profile.upload else None
        )
        writer = Writer(layout, registers, states, reader, locks, self._uploads)
        procedures = Procedures(layout, registers, states, reader, writer, locks, poller, output)
        self._commands = Commands(config.name, output, presence, procedures.prepare)
        self._wanted: dict[str, None] = {}  # points asked for by `refresh`, in order
        self._wanted_alarm = Alarm()
        self._tasks: list[asyncio.Task[None]] = []

        states.on_rescale = self._rescaled
        locks.on_release = self._changed
        presence.on_lost = self._commands.flush
        presence.on_back = self._commands.alarm.ring
        if self._uploads:
            self._uploads.on_feeding = poller.pause
            self._uploads.on_content = self._changed
        output.describe(describe(layout, states.codec, self._passive))

    @property
    def online(self) -> bool:
        return bool(self._presence.online)

    def start(self, poll: bool = True) -> None:
        """Without `poll`, it touches the bus only to carry out a command or a `refresh`."""
        jobs = [self._serve_refreshes, self._serve_commands if poll else self._serve_commands_only]
        if poll:
            jobs.append(self._await_uploads if self._passive else self._poller.run)
            jobs += [self._uploads.run] if self._uploads else []
        self._tasks = [asyncio.create_task(keep_running(f"device {self.config.name}", job)) for job in jobs]

    async def stop(self) -> None:
        """A procedure under way is cut short, and releases its lock."""
        self._commands.close()
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(_FINISH):
                await self._commands.idle.wait()
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)
        self.unit.forget_owner()

    def command(self, point: str, payload: bytes, retained: bool = False) -> None:
        self._commands.submit(point, payload, retained)

    def refresh(self, point: str) -> None:
        try:
            check_known(self._layout, point)
            if point not in self._layout.readable and point not in self._layout.lists:
                raise CommandError(Code.INVALID_VALUE, f"{point} has no value to read")
            if self._passive:
                raise CommandError(
                    Code.READ_ONLY, f"bus {self.config.settings.bus} is passive, and asks nothing"
                )
            if absent := self._presence.absent:
                raise CommandError(Code.OFFLINE, f"{self.config.name} is offline: {absent}")
        except CommandError as error:
            self._output.result(point, error.result())
        else:
            self._wanted[point] = None
            self._wanted_alarm.ring()

    async def _serve_refreshes(self) -> None:
        layout = self._layout
        while True:
            await self._wanted_alarm.sleep_until()
            while self._wanted:
                name = next(iter(self._wanted))
                del self._wanted[name]
                since = self._states.version
                try:
                    if name in layout.lists:
                        values = await self._reader.values(layout.members(name), name)
                    else:
                        values = await self._reader.values([name])
                    self._states.confirm({name: values[name]}, since)
                except BusError as error:
                    self._output.result(name, as_command_error(error).result())

    async def _serve_commands(self) -> None:
        """Commands and the release of locks share a task, so that they never interleave."""
        loop = asyncio.get_running_loop()
        while True:
            await self._commands.run_waiting()
            if self._locks.unsettled and self.unit.answering:
                await self._locks.settle()
            waiting = self._locks.unsettled and not self._presence.absent
            pause = _LOCK_RETRY if self.unit.answering else _LOCK_RETRY / 10
            await self._commands.alarm.sleep_until(loop.time() + pause if waiting else math.inf)

    async def _serve_commands_only(self) -> None:
        while True:
            await self._commands.run_waiting()
            await self._commands.alarm.sleep_until()

    async def _await_uploads(self) -> None:
        await asyncio.sleep(_FIRST_UPLOAD)
        self._presence.lose(NO_UPLOADS)

    def _changed(self, span: Span) -> None:
        """Registers are known to have changed, and their next poll may be minutes away."""
        self._poller.hurry(self._layout.readable_in(span))

    def _rescaled(self, scale: str, first: bool) -> None:
        points = self._layout.points
        if not first:
            self._poller.hurry(
                [scale, *(key for key, point in points.items() if point.decimals_from == scale)]
            )
        self._output.describe(describe(self._layout, self._states.codec, self._passive))
