"""Frames in words, for `monitor` and `run --trace`."""

import struct
from collections.abc import Collection
from dataclasses import dataclass, field

from bridge.modbus.framing import Frame, Noise
from bridge.modbus.pdu import EXCEPTION_BIT, EXCEPTION_TEXTS, MAX_READ_REGISTERS, Table

_TABLES = {
    1: Table.COIL,
    2: Table.DISCRETE,
    3: Table.HOLDING,
    4: Table.INPUT,
    5: Table.COIL,
    6: Table.HOLDING,
    15: Table.COIL,
    16: Table.HOLDING,
}
_MAX_OPEN = 512  # unanswered requests that are remembered
_FORGET = 10.0
_REPEAT = 0.95  # a copy of another master's single write that comes later than this is its retry


@dataclass(frozen=True, slots=True)
class Traced:
    sent: bool
    kind: str  # request, reply, exception, upload, unasked, echo, noise or damaged
    raw: bytes
    unit: int | None = None
    function: int | None = None
    table: Table | None = None
    address: int | None = None
    count: int | None = None
    values: list[int] = field(default_factory=list)
    exception: int | None = None

    @property
    def meaning(self) -> str:
        words = [self.kind] if self.unit is None else [f"unit {self.unit}", self.kind]
        if self.exception is not None:
            words.append(
                f"{self.exception} ({EXCEPTION_TEXTS.get(self.exception, 'not a standard code')}) to"
            )
        if self.function is not None and self.kind != "upload":
            words.append(f"{'read' if self.function <= 4 else 'write'} {self.table}")
        if self.address is not None and self.count:
            words.append(f"{self.address}" + (f"-{self.address + self.count - 1}" if self.count > 1 else ""))
        if self.values:
            words.append("= " + " ".join(map(str, self.values)))
        return f"{' '.join(words)}  [{self.raw.hex(' ').upper()}]"

    def __str__(self) -> str:
        return f"{'->' if self.sent else '<-'} {self.meaning}"


class Tracer:
    """Remembers each unit's open request, since a reply does not say what it answers."""

    def __init__(self, tolerated: Collection[str] = ()) -> None:
        self._tolerated = tolerated
        self._open: dict[tuple[int | None, int | None], tuple[Frame, bool]] = {}  # and whether we sent it
        self._sizes_asked: set[tuple[int, int]] = set()  # a unit, and the data bytes of a function 03 read

    def describe(self, sent: bool, item: Frame | Noise) -> Traced:
        if isinstance(item, Noise):
            return Traced(sent, "damaged" if item.damaged else "noise", item.raw)
        if item.kind == "echo":
            return Traced(sent, "echo", item.raw, item.unit)
        pdu = item.pdu
        function = pdu[0] & ~EXCEPTION_BIT
        head = (item.raw, item.unit, function, _TABLES[function])
        if item.kind != "request" and (asked := self._answered(item)):
            del self._open[self._key(item)]
            address, count, _ = _fields(asked)
            if pdu[0] & EXCEPTION_BIT:
                return Traced(sent, "exception", *head, address, count, exception=pdu[1])
            values = _fields(pdu)[2] if function > 4 else _values(function > 2, pdu[2:])[:count]
            return Traced(sent, "reply", *head, address, count, values)
        if pdu[0] & EXCEPTION_BIT:
            return Traced(sent, "exception", *head, exception=pdu[1])
        # A single write and its reply are the same bytes: the first is the request.
        if item.kind == "request" or function in (5, 6):
            self._remember(item, sent)
            return Traced(sent, "request", *head, *_fields(pdu))
        if function > 4:
            return Traced(sent, "reply", *head, *_fields(pdu))
        upload = function == 3 and (item.unit, pdu[1]) not in self._sizes_asked
        return Traced(sent, "upload" if upload else "unasked", *head, values=_values(function > 2, pdu[2:]))

    def _key(self, frame: Frame) -> tuple[int | None, int | None]:
        unit = None if "unit_id" in self._tolerated else frame.unit
        return unit, None if "transaction_id" in self._tolerated else frame.transaction

    def _remember(self, request: Frame, sent: bool) -> None:
        self._open[self._key(request)] = (request, sent)
        if len(self._open) > _MAX_OPEN:
            del self._open[next(iter(self._open))]
        if request.pdu[0] == 3 and (count := _fields(request.pdu)[1]) <= MAX_READ_REGISTERS:
            self._sizes_asked.add((request.unit, 2 * count))

    def _answered(self, frame: Frame) -> bytes | None:
        """The open request that all of `frame` fits."""
        request, ours = self._open.get(self._key(frame), (None, False))
        if request is None or frame.at - request.at > _FORGET:
            return None
        pdu, asked, function = frame.pdu, request.pdu, request.pdu[0]
        if pdu[0] != function:
            return asked if pdu[0] == function | EXCEPTION_BIT else None
        if function <= 4:
            count = _fields(asked)[1]
            extra = pdu[1] - (2 * count if function > 2 else -(-count // 8))
            return asked if extra == 0 or (extra > 0 and "extra_bytes" in self._tolerated) else None
        broadcast = frame.unit == 0 and frame.transaction is None
        if function <= 6 and not ours and (broadcast or frame.at - request.at > _REPEAT):
            return None
        return asked if pdu == asked[:5] else None


def _fields(pdu: bytes) -> tuple[int, int, list[int]]:
    """The address, count and values of a request, or of a write's reply."""
    address, second = struct.unpack_from(">HH", pdu, 1)
    if pdu[0] in (5, 6):
        return address, 1, [second if pdu[0] == 6 else int(bool(second))]
    return address, second, _values(pdu[0] == 16, pdu[6:])[:second]


def _values(words: bool, data: bytes) -> list[int]:
    if words:
        return list(struct.unpack_from(f">{len(data) // 2}H", data))
    return [byte >> bit & 1 for byte in data for bit in range(8)]
