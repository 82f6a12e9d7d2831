"""A device's commands: refused at once where that is possible, else carried out one at a time, in order.

Every command gets exactly one result. None outlasts the device's absence or a stop.
"""

import asyncio
import difflib
import logging
from collections import deque
from collections.abc import Awaitable, Callable
from dataclasses import dataclass

from bridge.devices import payloads
from bridge.devices.layout import Layout
from bridge.devices.outcomes import as_command_error
from bridge.devices.presence import Presence
from bridge.devices.tasks import Alarm
from bridge.messages import Code, CommandError, DeviceOutput
from bridge.modbus.errors import BusError

log = logging.getLogger(__name__)

MAX_QUEUED = 256
MAX_QUEUED_A_POINT = 8
MAX_WAIT = 30.0

Work = Callable[[], Awaitable[dict[str, object]]]


@dataclass(slots=True, eq=False)
class _Command:
    point: str
    tag: dict[str, object]
    work: Work
    expires: float


def check_known(layout: Layout, name: str) -> None:
    profile = layout.config.profile
    if name in layout.shown:
        return
    if any(name in group for group in (profile.points, profile.lists, profile.buffers)):
        raise CommandError(Code.UNKNOWN_POINT, f"{name} is turned off; name it in the device's `enable`")
    close = difflib.get_close_matches(name[:200], layout.config.enabled, n=1)
    hint = f'; did you mean "{close[0]}"?' if close else ""
    raise CommandError(Code.UNKNOWN_POINT, f'{layout.config.name} has no point "{name[:200]}"{hint}')


def write_refusal(layout: Layout, name: str, passive: bool) -> CommandError | None:
    """Why the config lets nobody write `name`, if it does not."""
    settings = layout.config.settings
    if passive:
        return CommandError(Code.READ_ONLY, f"bus {settings.bus} is passive, and never transmits")
    if settings.read_only:
        return CommandError(Code.READ_ONLY, f"{layout.config.name} is set to read_only")
    for key in layout.members(name) if name in layout.lists else [name] if name in layout.points else []:
        if not layout.points[key].can_write:
            return CommandError(Code.READ_ONLY, f"{key} cannot be written")
        if layout.points[key].guarded and key not in settings.allow_writes:
            return CommandError(Code.GUARDED, f"{key} is guarded; name it in the device's `allow_writes`")
    return None


class Commands:
    def __init__(
        self, name: str, output: DeviceOutput, presence: Presence, prepare: Callable[[str, object], Work]
    ) -> None:
        self._name = name
        self._output = output
        self._presence = presence
        self._prepare = prepare
        self._loop = asyncio.get_running_loop()
        self._queue: deque[_Command] = deque()
        self._closed: str | None = None
        self.alarm = Alarm()
        self.idle = asyncio.Event()
        self.idle.set()

    def submit(self, point: str, raw: bytes, retained: bool) -> None:
        tag: dict[str, object] = {}
        try:
            try:
                payload = payloads.parse(raw)
                tag = payload.tag
            finally:
                if retained:
                    raise CommandError(
                        Code.RETAINED, "a retained command is never carried out; publish it without retain"
                    )
            work = self._prepare(point, payloads.value_of(payload))
            if absent := self._closed or self._presence.absent:
                raise CommandError(Code.OFFLINE, f"{self._name} is offline: {absent}")
            self._make_room(point)
        except CommandError as error:
            self._answer(point, tag, error.result())
            return
        self._queue.append(_Command(point, tag, work, self._loop.time() + MAX_WAIT))
        self.alarm.ring()

    def _make_room(self, point: str) -> None:
        same = [command for command in self._queue if command.point == point]
        if len(same) >= MAX_QUEUED_A_POINT or (same and len(self._queue) >= MAX_QUEUED):
            self._queue.remove(same[0])
            self._fail(same[0], Code.BUSY, "not written: a newer command for this point took its place")
        elif len(self._queue) >= MAX_QUEUED:
            raise CommandError(Code.BUSY, f"not written: {MAX_QUEUED} commands are waiting for {self._name}")

    def flush(self) -> None:
        """Fail what waits, so that it is not carried out when the device comes back."""
        while self._queue:
            cause = self._closed or self._presence.absent
            self._fail(self._queue.popleft(), Code.OFFLINE, f"not written: {self._name} is offline: {cause}")

    def close(self) -> None:
        self._closed = "the bridge is stopping it"
        self.flush()

    async def run_waiting(self) -> None:
        while self._queue:
            command = self._queue.popleft()
            if self._loop.time() > command.expires:
                self._fail(command, Code.BUSY, f"not written: it waited {MAX_WAIT:.0f} s for other commands")
                continue
            self.idle.clear()
            try:
                self._answer(command.point, command.tag, {"status": "ok", **await command.work()})
            except (BusError, CommandError) as error:
                self._answer(command.point, command.tag, as_command_error(error).result())
            except asyncio.CancelledError:
                self._fail(command, Code.OFFLINE, "the bridge stopped during this command; check the value")
                raise
            except Exception:
                log.exception("device %s: internal error in a command for %s", self._name, command.point)
                self._fail(command, Code.DEVICE_ERROR, "an internal error stopped this command; see the log")
            finally:
                self.idle.set()

    def _fail(self, command: _Command, code: Code, message: str) -> None:
        self._answer(command.point, command.tag, CommandError(code, message).result())

    def _answer(self, point: str, tag: dict[str, object], result: dict[str, object]) -> None:
        log.debug("device %s: %r: %s", self._name, point, result)
        self._output.result(point, result | tag)
