"""Between a point's registers and its value. Arithmetic is exact, so 65792 × 0.01 is 657.92."""

import functools
import math
import re
import struct
import sys
from collections.abc import Callable
from decimal import Decimal
from fractions import Fraction
from typing import TypeAlias

from bridge.messages import OFF, ON, Code, CommandError, Value, as_text
from bridge.profiles.point import Point

Raw: TypeAlias = int | float | bytes
Decoder: TypeAlias = Callable[[bytes, int], Value]

MAX_DECIMALS = 9

_FORMATS = {
    "uint16": "H",
    "int16": "h",
    "uint32": "I",
    "int32": "i",
    "uint64": "Q",
    "int64": "q",
    "float32": "f",
    "float64": "d",
}
_STRUCTS = {name: struct.Struct(f">{code}") for name, code in _FORMATS.items()}
_FLOAT32 = _STRUCTS["float32"]
_FLOAT_MAX = {"float32": Fraction("3.4028235e38"), "float64": Fraction(sys.float_info.max)}
_SWITCH = {0: OFF, 1: ON}
_FLOAT_DIGITS = 10**15  # whole numbers below this survive a float, wherever the decimal point stands


def _shortest(single: float) -> float:
    """The float32's shortest decimal: 12.3, not 12.300000190734863."""
    for pattern in ("%.6g", "%.7g", "%.8g"):
        short = float(pattern % single)
        if abs(short) < 3.4028235e38 and _FLOAT32.unpack(_FLOAT32.pack(short))[0] == single:
            return short
    return float(f"{single:.9g}")


def _decimal(number: Fraction) -> Decimal:
    return Decimal(number.numerator) / number.denominator


class Codec:
    """One point at one number of decimal places (0 unless it has `decimals_from`)."""

    def __init__(self, point: Point, decimals: int = 0) -> None:
        self.point = point
        self.labels = point.values or (_SWITCH if point.kind == "binary" else None)
        self._size = 2 * point.count
        self._is_float = point.type.startswith("float")
        self._scale = Fraction(point.scale) / 10**decimals
        self._offset = Fraction(point.offset)
        self._width = point.bits[1] - point.bits[0] + 1 if point.bits else 8 * self._size
        self._signed = point.type.startswith("int") and self._width > 1
        self._invalid = frozenset(self._as_read(number) for number in point.invalid)
        self.decode: Decoder = self._decoder()

    # Reading

    def unpack(self, data: bytes, offset: int = 0) -> Raw:
        ordered = self._reorder(data[offset : offset + self._size])
        if self.point.type == "string":
            return ordered.partition(b"\0")[0].rstrip(b" ")
        if self.point.bits:
            field = int.from_bytes(ordered) >> self.point.bits[0] & (1 << self._width) - 1
            return field - (field >> self._width - 1 << self._width) if self._signed else field
        number: int | float = _STRUCTS[self.point.type].unpack(ordered)[0]
        return number

    def _decoder(self) -> Decoder:
        """Built once, since a poll calls it for every value."""
        point, convert, unpack = self.point, self._converter(), self.unpack
        if point.order != "abcd" or point.bits or point.type == "string":
            return lambda data, offset: convert(unpack(data, offset))
        unpack_from = _STRUCTS[point.type].unpack_from
        return lambda data, offset: convert(unpack_from(data, offset)[0])

    def _converter(self) -> Callable[..., Value]:
        invalid, labels = self._invalid, self.labels
        if self.point.type == "string":
            return self._string
        if self._is_float:
            return self._float
        if labels is not None:
            known = {self._as_read(Decimal(code)): label for code, label in labels.items()}
            return {code: label for code, label in known.items() if code not in invalid}.get
        if self.point.hex_format:
            return self._hex_text
        divisor = math.lcm(self._scale.denominator, self._offset.denominator)
        factor, addend = int(self._scale * divisor), int(self._offset * divisor)
        if divisor == 1:
            return lambda raw: None if raw in invalid else raw * factor + addend
        widen = next(10**places // divisor for places in range(400) if 10**places % divisor == 0)

        def scaled(raw: int) -> Value:
            if raw in invalid:
                return None
            whole = raw * factor + addend
            return whole / divisor if abs(whole) * widen < _FLOAT_DIGITS else Decimal(whole) / divisor

        return scaled

    def _float(self, raw: float) -> float | None:
        if not math.isfinite(raw) or raw in self._invalid:
            return None
        number = _shortest(raw) if self.point.type == "float32" else raw
        if self._scale != 1 or self._offset:
            number = float(_decimal(Fraction(repr(number)) * self._scale + self._offset))
        if digits := self.point.significant_digits:
            number = float(f"{number:.{digits}g}")
        return number + 0.0 if math.isfinite(number) else None  # the sum turns -0.0 into 0.0

    @staticmethod
    def _string(raw: bytes) -> str:
        text = raw.rstrip(b"\xff").decode(errors="replace")
        return "".join(character if character.isprintable() else "\ufffd" for character in text)

    def _hex_text(self, raw: int) -> str | None:
        pattern = self.point.hex_format or ""
        digits = f"{raw % (1 << self._width):0{pattern.count('#')}X}"
        if raw in self._invalid or len(digits) > pattern.count("#"):
            return None
        remaining = iter(digits)
        text = re.sub("#", lambda _: next(remaining), pattern)
        return re.sub(r"^0+(?=\w)", "", text) if pattern.startswith("#") else text

    def _as_read(self, number: Decimal) -> int | float:
        """A code or sentinel may be written as its value or as its bits: -1 and 0xFFFF are the same int16."""
        whole = int(number)
        if self._is_float:
            layout = _STRUCTS[self.point.type]
            is_pattern = number == whole and 0x7F << self._width - 8 <= whole < 1 << self._width
            if self.point.type == "float32" and abs(number) > _FLOAT_MAX["float32"]:
                return math.copysign(_FLOAT32.unpack(b"\x7f\x7f\xff\xff")[0], number)
            return float(layout.unpack(whole.to_bytes(self._size) if is_pattern else layout.pack(number))[0])
        half = 1 << self._width - 1
        if not -half <= whole < 2 * half:
            return whole
        return (whole + half) % (2 * half) - half if self._signed else whole % (2 * half)

    def _reorder(self, data: bytes) -> bytes:
        """Wire order to big-endian and back: each swap is its own inverse."""
        order = self.point.order
        if order == "abcd":
            return data
        words = [data[index : index + 2] for index in range(0, len(data), 2)]
        if order in ("cdab", "dcba") and self.point.type != "string":
            words.reverse()
        return b"".join(words if order == "cdab" else [word[::-1] for word in words])

    # Writing

    @property
    def step(self) -> Decimal | None:
        return None if self._is_float else _decimal(abs(self._scale))

    def limits(self) -> tuple[Decimal, Decimal]:
        """The lowest and highest number that can be written."""
        low, high = sorted(raw * self._scale + self._offset for raw in self._raw_limits)
        return _decimal(low), _decimal(high)

    @functools.cached_property
    def _raw_limits(self) -> tuple[Fraction, Fraction]:
        point = self.point
        if self._is_float:
            low, high = -_FLOAT_MAX[point.type], _FLOAT_MAX[point.type]
        else:
            low = Fraction(-(1 << self._width - 1) if self._signed else 0)
            high = low + (1 << self._width) - 1
        ends = [None if end is None else self._exact_raw(end) for end in (point.min, point.max)]
        least, most = ends if self._scale > 0 else ends[::-1]
        low = max(Fraction(end) for end in (low, least, point.raw_min) if end is not None)
        high = min(Fraction(end) for end in (high, most, point.raw_max) if end is not None)
        return (low, high) if self._is_float else (Fraction(math.ceil(low)), Fraction(math.floor(high)))

    def _exact_raw(self, number: Decimal) -> Fraction:
        exact: Fraction = (Fraction(number) - self._offset) / self._scale
        return exact

    def to_raw(self, value: Decimal | str, name: str = "it") -> Raw:
        """A number, an exact label, or a string's text. Numbers round to the nearest step."""
        if isinstance(value, Decimal):
            raw: Raw = self._number_to_raw(value, name)
        elif self.labels is not None:
            raw = self._as_read(Decimal(next(code for code, label in self.labels.items() if label == value)))
        else:
            raw = value.encode().rstrip(b" ")
            if len(raw) > self._size:
                raise CommandError(Code.OUT_OF_RANGE, f"{name} holds {self._size} bytes, not {len(raw)}")
        if raw in self._invalid:
            raise CommandError(Code.OUT_OF_RANGE, f"{name} cannot be {value}: that stands for no reading")
        return raw

    def _number_to_raw(self, number: Decimal, name: str) -> int | float:
        exact = self._exact_raw(number)
        low, high = self._raw_limits
        if not low <= exact <= high:
            least, most = (as_text(end) if abs(end) < 10**20 else f"{end:.3g}" for end in self.limits())
            raise CommandError(Code.OUT_OF_RANGE, f"{name} takes {least} to {most}, not {number}")
        if self._is_float:
            layout = _STRUCTS[self.point.type]
            return float(layout.unpack(layout.pack(float(exact)))[0])
        nearest = math.floor(abs(exact) + Fraction(1, 2))
        return nearest if exact >= 0 else -nearest

    def pack(self, raw: Raw, current: bytes | None = None) -> bytes:
        """The registers that hold `raw`. A bit field keeps the other bits of `current`."""
        if isinstance(raw, bytes):
            return self._reorder(raw.ljust(self._size, b"\0"))
        if self._is_float:
            return self._reorder(_STRUCTS[self.point.type].pack(raw))
        shift = self.point.bits[0] if self.point.bits else 0
        mask = (1 << self._width) - 1 << shift
        others = int.from_bytes(self._reorder(current)) & ~mask if current else 0
        return self._reorder((others | int(raw) << shift & mask).to_bytes(self._size))
