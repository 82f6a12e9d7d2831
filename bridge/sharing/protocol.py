"""The server's side of Modbus TCP: bytes to requests, and outcomes to replies. No I/O.

It is strict where the bus's framer is forgiving. A client has a stream to itself, so a header that makes no
sense is the end of it: searching on could find a write in the middle of something else.
"""

import struct
from dataclasses import dataclass

from bridge.devices.raw.access import MAX_WRITE_BITS, MAX_WRITE_REGISTERS
from bridge.messages import Code, CommandError
from bridge.modbus.errors import BusError, LinkDown, NoReply, Refused, Unreached
from bridge.modbus.pdu import EXCEPTION_BIT, MAX_READ_BITS, MAX_READ_REGISTERS, Table
from bridge.modbus.planner import Span

NO_FUNCTION, NO_ADDRESS, BAD_VALUE, FAILED, BUSY, NO_PATH, NO_ANSWER = 1, 2, 3, 4, 6, 10, 11

_HEADER = 7  # a transaction id, three zeros, the length of the rest, and a unit id
_FIELDS = struct.Struct(">HH")
_LONGEST = 254  # the unit id and a PDU
_COIL_ON = 0xFF00
_FUNCTIONS = {  # the table, and the most addresses
    1: (Table.COIL, MAX_READ_BITS),
    2: (Table.DISCRETE, MAX_READ_BITS),
    3: (Table.HOLDING, MAX_READ_REGISTERS),
    4: (Table.INPUT, MAX_READ_REGISTERS),
    5: (Table.COIL, 1),
    6: (Table.HOLDING, 1),
    15: (Table.COIL, MAX_WRITE_BITS),
    16: (Table.HOLDING, MAX_WRITE_REGISTERS),
}
_EXCEPTIONS = {
    Code.READ_ONLY: NO_FUNCTION,
    Code.GUARDED: NO_ADDRESS,
    Code.INVALID_VALUE: BAD_VALUE,
    Code.OUT_OF_RANGE: BAD_VALUE,
    Code.BUSY: BUSY,
    Code.OFFLINE: NO_ANSWER,
    Code.TIMEOUT: NO_ANSWER,
}


class NotModbus(Exception):
    pass


class Malformed(Exception):
    """A whole frame holds no request that can be carried out."""

    def __init__(self, code: int) -> None:
        self.code = code


@dataclass(slots=True)
class Message:
    head: bytes  # the header as far as its length, which the reply repeats
    unit: int
    pdu: bytes
    at: float


class Splitter:
    def __init__(self) -> None:
        self.pending = b""

    def feed(self, data: bytes, at: float) -> list[Message]:
        data, found = self.pending + data, []
        while len(data) >= _HEADER:
            if data[2] or data[3] or data[4] or not 2 <= data[5] <= _LONGEST:
                raise NotModbus
            if (end := 6 + data[5]) > len(data):
                break
            found.append(Message(data[:5], data[6], data[_HEADER:end], at))
            data = data[end:]
        self.pending = data
        return found


def framed(message: Message, pdu: bytes) -> bytes:
    return message.head + bytes((len(pdu) + 1, message.unit)) + pdu


def parse(pdu: bytes) -> tuple[Span, bytes | None]:
    """What a request is for, and a write's data: two bytes for each address."""
    function = pdu[0]
    if function not in _FUNCTIONS:
        raise Malformed(NO_FUNCTION)
    table, most = _FUNCTIONS[function]
    if len(pdu) < 5 or (function <= 6 and len(pdu) > 5):
        raise Malformed(BAD_VALUE)
    address, count = _FIELDS.unpack_from(pdu, 1)
    data = None
    if function == 5:
        if count not in (0, _COIL_ON):
            raise Malformed(BAD_VALUE)
        count, data = 1, bool(count).to_bytes(2)
    elif function == 6:
        count, data = 1, pdu[3:]
    if not 1 <= count <= most:
        raise Malformed(BAD_VALUE)
    if function > 6:
        size, data = (count + 7) // 8 if table.holds_bits else 2 * count, pdu[6:]
        if len(data) != size or pdu[5] != size:
            raise Malformed(BAD_VALUE)
        if table.holds_bits:
            data = b"".join((data[index // 8] >> index % 8 & 1).to_bytes(2) for index in range(count))
    if address + count > 0x10000:
        raise Malformed(NO_ADDRESS)
    return Span(table, address, address + count), data


def reply(pdu: bytes, data: bytes | None) -> bytes:
    """To the request `pdu`, which has been carried out. `data` is what a read gave."""
    if data is None:
        return pdu[:5]
    if pdu[0] <= 2:
        bits = sum(bit << index for index, bit in enumerate(data[1::2]))
        data = bits.to_bytes((len(data) // 2 + 7) // 8, "little")
    return bytes((pdu[0], len(data))) + data


def exception(pdu: bytes, code: int) -> bytes:
    return bytes((pdu[0] | EXCEPTION_BIT, code))


def code_of(error: BusError | CommandError | Malformed) -> int:
    if isinstance(error, Refused | Unreached | Malformed):
        return error.code
    if isinstance(error, CommandError):
        return _EXCEPTIONS.get(error.code, FAILED)
    return NO_PATH if isinstance(error, LinkDown) else NO_ANSWER if isinstance(error, NoReply) else BUSY
