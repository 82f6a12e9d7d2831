"""Frames in words, for `monitor` and `run --trace`."""

import struct
from dataclasses import dataclass, field

from bridge.modbus.framing import Frame, Noise
from bridge.modbus.pdu import EXCEPTION_BIT, EXCEPTION_TEXTS, Table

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


@dataclass(frozen=True, slots=True)
class Traced:
    sent: bool
    kind: str  # request, reply, exception, unasked, echo, noise or damaged
    raw: bytes
    unit: int | None = None
    function: int | None = None
    table: Table | None = None
    address: int | None = None
    count: int | None = None
    values: list[int] = field(default_factory=list)
    exception: int | None = None

    def __str__(self) -> str:
        words = ["->" if self.sent else "<-"]
        if self.unit is not None:
            words.append(f"unit {self.unit}")
        words.append(self.kind)
        if self.exception is not None:
            words.append(f"{self.exception} ({EXCEPTION_TEXTS.get(self.exception, 'not a standard code')})")
        elif self.function is not None:
            words.append(f"{'read' if self.function <= 4 else 'write'} {self.table}")
            if self.address is not None and self.count:
                words.append(
                    f"{self.address}" + (f"-{self.address + self.count - 1}" if self.count > 1 else "")
                )
            if self.values:
                words.append("= " + " ".join(map(str, self.values)))
        return f"{' '.join(words)}  [{self.raw.hex(' ').upper()}]"


class Tracer:
    """Remembers each unit's last request, since a reply does not say what it answers."""

    def __init__(self) -> None:
        self._asked: dict[int, Frame] = {}

    def describe(self, sent: bool, item: Frame | Noise) -> Traced:
        if isinstance(item, Noise):
            return Traced(sent, "damaged" if item.damaged else "noise", item.raw)
        if item.kind == "echo":
            return Traced(sent, "echo", item.raw, item.unit)
        pdu, asked = item.pdu, self._asked.get(item.unit)
        function = pdu[0] & ~EXCEPTION_BIT
        if asked and (asked.pdu[0] != function or asked.transaction != item.transaction):
            asked = None
        head = (item.raw, item.unit, function, _TABLES[function])
        if pdu[0] & EXCEPTION_BIT:
            self._asked.pop(item.unit, None)
            return Traced(sent, "exception", *head, exception=pdu[1])
        # A single write and its reply are the same bytes: the first is the request.
        if item.kind == "request" or (function in (5, 6) and not (asked and asked.pdu == pdu)):
            self._asked[item.unit] = item
            return Traced(sent, "request", *head, *_fields(pdu))
        if function > 4:
            self._asked.pop(item.unit, None)
            return Traced(sent, "reply", *head, *_fields(pdu))
        if asked:
            address, count, _ = _fields(asked.pdu)
            if pdu[1] == (2 * count if function > 2 else -(-count // 8)):
                del self._asked[item.unit]
                return Traced(sent, "reply", *head, address, count, _values(function > 2, pdu[2:])[:count])
        return Traced(sent, "unasked", *head, values=_values(function > 2, pdu[2:]))


def _fields(pdu: bytes) -> tuple[int, int, list[int]]:
    """The address, count and values of a request, or of a write's reply."""
    address, second = struct.unpack_from(">HH", pdu, 1)
    if pdu[0] in (5, 6):
        return address, 1, [second if pdu[0] == 6 else int(bool(second))]
    return address, second, _values(pdu[0] == 16, pdu[6:])[:second]


def _values(words: bool, data: bytes) -> list[int]:
    if words:
        return list(struct.unpack(f">{len(data) // 2}H", data))
    return [byte >> bit & 1 for byte in data for bit in range(8)]
