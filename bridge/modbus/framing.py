"""Bytes in, frames out. No I/O, and no clock but the times that it is handed.

1. A frame is known by its structure and checksum, never by timing: adapters split and join bytes at will.
2. The earliest possible frame wins, and is waited for. So any split of a stream gives the same frames, and
   data that happens to look like a frame is not taken out of the frame that carries it.
3. Where no frame starts, one byte is noise and the search goes on from the next.
4. Noise can look like the start of a long frame, and hold up good ones behind it. `settle` frees them; the
   owner calls it once the line has gone quiet.
"""

import re
import struct
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Collection
from dataclasses import dataclass
from enum import Enum, auto
from typing import Literal

from pymodbus.framer import FramerRTU

from bridge.modbus.pdu import EXCEPTION_BIT

Kind = Literal["reply", "request", "echo"]

_READS = frozenset((1, 2, 3, 4))
_FUNCTIONS = _READS | {5, 6, 15, 16}
_pack_header = struct.Struct(">HHHB").pack


@dataclass(slots=True)
class Frame:
    kind: Kind  # a frame of function 05 or 06 reads both ways, and gets the kind that the framer prefers
    unit: int
    pdu: bytes
    raw: bytes
    transaction: int | None = None
    at: float = 0.0  # when its last byte arrived


@dataclass(slots=True)
class Noise:
    raw: bytes
    damaged: bool  # it holds a frame's structure with a wrong checksum or length
    at: float = 0.0


class _Miss(Enum):
    NOTHING = auto()
    DAMAGED = auto()
    INCOMPLETE = auto()


def _pdu_size(kind: Kind, head: bytes, padded: bool = False) -> int | _Miss:
    """The size of the PDU that starts with `head`. If `padded`, registers may take an odd number of bytes."""
    if not head:
        return _Miss.INCOMPLETE
    function = head[0]
    if function not in _FUNCTIONS:
        return 2 if kind == "reply" and function ^ EXCEPTION_BIT in _FUNCTIONS else _Miss.NOTHING
    if kind == "reply" and function in _READS:
        if len(head) < 2:
            return _Miss.INCOMPLETE
        sound = 0 < head[1] <= 250 + padded and (function < 3 or padded or head[1] % 2 == 0)
        return 2 + head[1] if sound else _Miss.NOTHING
    if kind == "request" and function > 6:
        if len(head) < 6:
            return _Miss.INCOMPLETE
        count = int.from_bytes(head[3:5])
        return (
            6 + head[5] if 0 < head[5] == (2 * count if function == 16 else -(-count // 8)) else _Miss.NOTHING
        )
    return 5


class Framer(ABC):
    name: str
    numbered = False  # frames carry a transaction id

    def __init__(self, prefer: Kind = "reply", tolerate: Collection[str] = ()) -> None:
        self._tolerate = tolerate
        self._padded = "extra_bytes" in tolerate
        self._kinds: tuple[Kind, Kind] = (prefer, "request" if prefer == "reply" else "reply")
        self.pending = b""  # the bytes of a frame that is still awaited
        self._arrivals: deque[tuple[int, float]] = deque()  # where each chunk ends in those, and when
        self.echo: Frame | None = None  # a frame just sent: its first copy is reported as an echo

    @staticmethod
    @abstractmethod
    def encode(unit: int, pdu: bytes, transaction: int = 0) -> bytes: ...

    @staticmethod
    @abstractmethod
    def wire_size(pdu_size: int) -> int: ...

    @abstractmethod
    def _parse(self, start: int, patient: bool) -> Frame | _Miss: ...

    def feed(self, data: bytes, at: float = 0.0) -> list[Frame | Noise]:
        fresh = not self.pending
        self.pending += data
        if fresh and data:  # as a rule it is one whole frame, which needs no search
            echo, frame = self.echo, self._match(0, patient=True)
            if isinstance(frame, Frame) and len(frame.raw) == len(data):
                self.pending, frame.at = b"", at
                return [frame]
            self.echo = echo
        self._arrivals.append((len(self.pending), at))
        return self._scan(patient=True)

    def settle(self) -> list[Frame | Noise]:
        """Give up on incomplete frames that have a whole one behind them."""
        return self._scan(patient=False) + self._scan(patient=True)

    def drain(self) -> list[Frame | Noise]:
        """Settle, and give up on what is left as well."""
        found = self.settle()
        if self.pending:
            found.append(Noise(self.pending, False, self._arrivals[-1][1]))
            self._consume(len(self.pending))
        return found

    def _scan(self, patient: bool) -> list[Frame | Noise]:
        found: list[Frame | Noise] = []
        done = position = 0
        damaged = False
        while position < len(self.pending):
            frame = self._match(position, patient)
            if isinstance(frame, Frame):
                if position > done:
                    found.append(Noise(self.pending[done:position], damaged, self._arrival(position)))
                done = position = position + len(frame.raw)
                damaged = False
                frame.at = self._arrival(done)
                found.append(frame)
            elif frame is _Miss.INCOMPLETE and patient:
                break
            else:
                damaged |= frame is _Miss.DAMAGED
                position += 1
        if patient and position > done:
            found.append(Noise(self.pending[done:position], damaged, self._arrival(position)))
            done = position
        self._consume(done)
        return found

    def _match(self, start: int, patient: bool) -> Frame | _Miss:
        if echo := self.echo:
            seen = self.pending[start : start + len(echo.raw)]
            if seen == echo.raw:
                self.echo = None
                return echo
            if patient and echo.raw.startswith(seen):
                return _Miss.INCOMPLETE
        return self._parse(start, patient)

    def _kind_of(self, head: bytes, size: int) -> Kind | None:
        for kind in self._kinds:
            own = _pdu_size(kind, head, self._padded)
            if own == size or (self._padded and kind == "reply" and own == size - 1):
                return kind
        return None

    def _arrival(self, end: int) -> float:
        while self._arrivals[0][0] < end:
            self._arrivals.popleft()
        return self._arrivals[0][1]

    def _consume(self, size: int) -> None:
        if size:
            self.pending = self.pending[size:]
            self._arrivals = deque((end - size, at) for end, at in self._arrivals if end > size)


class RtuFramer(Framer):
    name = "rtu"

    @staticmethod
    def encode(unit: int, pdu: bytes, transaction: int = 0) -> bytes:
        body = bytes([unit]) + pdu
        return body + FramerRTU.compute_CRC(body).to_bytes(2)

    @staticmethod
    def wire_size(pdu_size: int) -> int:
        return pdu_size + 3

    def _parse(self, start: int, patient: bool) -> Frame | _Miss:
        miss = _Miss.NOTHING
        for kind in self._kinds:
            size = _pdu_size(kind, self.pending[start + 1 : start + 7], self._padded)
            if size is _Miss.NOTHING:
                continue
            for pad in (0, 1) if self._padded and kind == "reply" else (0,):
                if isinstance(size, _Miss) or (end := start + size + pad + 3) > len(self.pending):
                    # One frame in 256 has a valid CRC a byte short of its end, so the other kind must wait.
                    if patient:
                        return _Miss.INCOMPLETE
                    break
                raw = self.pending[start:end]
                if FramerRTU.compute_CRC(raw) == 0 or (
                    "crc_order" in self._tolerate and FramerRTU.compute_CRC(raw[:-2] + raw[:-3:-1]) == 0
                ):
                    return Frame(kind, raw[0], raw[1 : 1 + size], raw)
                miss = _Miss.DAMAGED
        return miss


class TcpFramer(Framer):
    """There is no checksum, so the header's length must agree with the PDU's own structure."""

    name = "tcp"
    numbered = True

    @staticmethod
    def encode(unit: int, pdu: bytes, transaction: int = 0) -> bytes:
        return _pack_header(transaction, 0, len(pdu) + 1, unit) + pdu

    @staticmethod
    def wire_size(pdu_size: int) -> int:
        return pdu_size + 7

    def _parse(self, start: int, patient: bool) -> Frame | _Miss:
        head = self.pending[start : start + 13]
        any_length = "length" in self._tolerate
        if any(head[2 : 4 if any_length else 5]):
            return _Miss.NOTHING
        if len(head) < 9:
            return _Miss.INCOMPLETE
        size = _pdu_size("reply", head[7:], self._padded) if any_length else head[5] - 1
        if isinstance(size, _Miss):
            return size
        if size < 2 or head[7] & ~EXCEPTION_BIT not in _FUNCTIONS:
            return _Miss.NOTHING
        kind = self._kind_of(head[7 : 7 + size], size)
        if kind is None:
            return _Miss.INCOMPLETE if head[7] in (15, 16) and len(head) < 13 <= size + 7 else _Miss.DAMAGED
        raw = self.pending[start : start + size + 7]
        if len(raw) < size + 7:
            return _Miss.INCOMPLETE
        return Frame(kind, raw[6], raw[7:], raw, int.from_bytes(raw[:2]))


class AsciiFramer(Framer):
    name = "ascii"
    _FRAME = re.compile(rb":([0-9A-Fa-f]{0,512})(\r?\n?)")

    @staticmethod
    def encode(unit: int, pdu: bytes, transaction: int = 0) -> bytes:
        body = bytes([unit]) + pdu
        return b":%s%02X\r\n" % (body.hex().upper().encode(), -sum(body) & 0xFF)

    @staticmethod
    def wire_size(pdu_size: int) -> int:
        return 2 * pdu_size + 7

    def _parse(self, start: int, patient: bool) -> Frame | _Miss:
        match = self._FRAME.match(self.pending, start)
        if not match:
            return _Miss.NOTHING
        if not match[2].endswith(b"\n"):
            return _Miss.INCOMPLETE if match.end() == len(self.pending) else _Miss.NOTHING
        if len(match[1]) % 2:
            return _Miss.DAMAGED
        body = bytes.fromhex(match[1].decode())
        kind = self._kind_of(body[1:-1], len(body) - 2)
        if kind is None or sum(body) & 0xFF:
            return _Miss.DAMAGED
        return Frame(kind, body[0], body[1:-1], match[0])


FRAMERS: dict[str, type[Framer]] = {it.name: it for it in (RtuFramer, TcpFramer, AsciiFramer)}
