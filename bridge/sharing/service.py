"""Answers the requests of one bus's clients, however they came."""

import asyncio
import logging
from dataclasses import dataclass

from bridge.config.serving import IDENTIFY, identity
from bridge.config.settings import ServeSettings
from bridge.devices.raw.access import RawAccess, RawRead
from bridge.devices.site import Site
from bridge.messages import Code, CommandError
from bridge.modbus.errors import BusError
from bridge.modbus.planner import Span
from bridge.modbus.timing.jobs import Forward
from bridge.sharing import protocol
from bridge.sharing.protocol import Malformed, Message
from bridge.sharing.recent import Recent

log = logging.getLogger(__name__)

_MOST_EXPLAINED, _MOST_READS = 64, 256
_NO_WRITES = "writes are off; set `writes: true` under this bus's `serve`"

Pending = asyncio.Future[bytes] | asyncio.Future[None]


@dataclass(slots=True)
class Counts:
    requests: int = 0
    cached: int = 0  # of those, answered from a recent reply
    refused: int = 0  # by a guard
    exceptions: int = 0  # of any cause


class Service:
    def __init__(self, site: Site, name: str, settings: ServeSettings) -> None:
        self.counts = Counts()
        self._site = site
        self._name = name
        self._door = RawAccess(site)
        self._recent: Recent | None = None
        self._explained: set[str] = set()
        self._reads: dict[tuple[int, bytes], RawRead] = {}  # clients ask the same again and again
        self.configure(settings)

    def configure(self, settings: ServeSettings) -> None:
        """After every reload, which may also have replaced the bus."""
        self._settings = settings
        self._explained.clear()
        self._reads.clear()
        self.close()
        if settings.max_age and (bus := self._site.buses.get(self._name)):
            self._recent = Recent(bus)

    def close(self) -> None:
        if self._recent:
            self._recent.close()
            self._recent = None

    def start(self, message: Message, forward: Forward | None = None) -> bytes | Pending:
        """The reply's PDU; or a future to hand to `finish` when it is done, or to cancel."""
        self.counts.requests += 1
        asked = unit, pdu = message.unit, message.pdu
        try:
            read = self._reads.get(asked)
            if not (read and self._door.holds(read.route)):
                if asked == IDENTIFY and (bus := self._site.config.buses.get(self._name)):
                    return identity(self._name, bus)
                span, data = protocol.parse(pdu)
                if data is not None:
                    return self._write(message, span, data)
                if len(self._reads) >= _MOST_READS:
                    self._reads.clear()
                read = self._reads[asked] = self._door.admit(self._name, unit, span)
            if self._recent and (data := self._recent.find(read.route, read.span, self._settings.max_age)):
                self.counts.cached += 1
                return protocol.reply(pdu, data)
            return self._door.start_read(read, forward)
        except (BusError, CommandError, Malformed) as error:
            return self._failed(pdu, error)

    def _write(self, it: Message, span: Span, data: bytes) -> Pending:
        if not self._settings.writes:
            raise CommandError(Code.READ_ONLY, _NO_WRITES)
        return asyncio.create_task(self._door.write(self._name, it.unit, span, data, it.pdu[0] > 6, it.at))

    def finish(self, message: Message, done: Pending) -> bytes:
        try:
            return protocol.reply(message.pdu, done.result())
        except (BusError, CommandError) as error:
            return self._failed(message.pdu, error)
        except Exception:
            log.exception("bus %s: serve: internal error", self._name)
            return self._failed(message.pdu, Malformed(protocol.FAILED))

    def overflow(self, message: Message) -> bytes:
        self.counts.requests += 1
        return self._failed(message.pdu, Malformed(protocol.BUSY))

    def _failed(self, pdu: bytes, error: BusError | CommandError | Malformed) -> bytes:
        code = protocol.code_of(error)
        self.counts.exceptions += 1
        if isinstance(error, CommandError) and code <= protocol.BAD_VALUE:
            # An exception has no words, so the log has them: each once, and not without end.
            self.counts.refused += 1
            if (text := str(error)) not in self._explained and len(self._explained) < _MOST_EXPLAINED:
                self._explained.add(text)
                log.warning("bus %s: serve: a client got exception %d: %s", self._name, code, text)
        return protocol.exception(pdu, code)
