"""Keys of one point that contradict each other, and would give a wrong value or a wrong write."""

from collections.abc import Iterator
from decimal import Decimal

from bridge.documents.fields import parse_number, printable
from bridge.documents.names import is_visible
from bridge.modbus.pdu import Table
from bridge.profiles.codec import Codec
from bridge.profiles.point import Point

Faults = Iterator[tuple[str, str]]  # the key at fault, and the cause

_DEFAULTS = {name: field.default for name, field in Point.model_fields.items()}
_RANGE = ("min", "max", "raw_min", "raw_max")
_NUMERIC = ("scale", "offset", "decimals_from", "deadband", "precision", *_RANGE)


def point_faults(point: Point) -> list[tuple[str, str]]:
    """Each stage relies on the ones before it."""
    return [*_layout(point), *_access(point)] or [*_meaning(point)] or [*_range(point)]


def _unusable(point: Point, keys: tuple[str, ...], holder: str) -> Faults:
    for key in keys:
        if key in point.model_fields_set and getattr(point, key) != _DEFAULTS[key]:
            yield key, f"{holder} cannot have {key}; remove it"


def _layout(point: Point) -> Faults:
    if point.end > 0x10000:
        yield "address", f"the point would end at address {point.end - 1}, past 65535"
    if point.scale == 0:
        yield "scale", "a scale of 0 would make every reading the same; leave it out for a scale of 1"
    if not point.type.startswith("float"):
        yield from _unusable(point, ("significant_digits",), "a point that is no float")
    if point.table.holds_bits:
        keys = ("type", "length", "order", "bits", "hex_format", *_NUMERIC)
        yield from _unusable(point, keys, f"a point in the {point.table} table is one bit, and")
    elif point.type == "string":
        if point.length is None:
            yield "type", "a string needs length, in registers of two characters each"
        keys = ("bits", "values", "hex_format", "invalid", "action", *_NUMERIC)
        yield from _unusable(point, keys, "a string")
    else:
        yield from _unusable(point, ("length",), f"only a string has a length: a {point.type}")
        if point.type.startswith("float"):
            yield from _unusable(point, ("bits", "values", "hex_format"), f"a {point.type}")
        elif point.bits and point.bits[1] >= 16 * point.count:
            yield "bits", f"a {point.type} has bits 0 to {16 * point.count - 1}, not {point.bits[1]}"


def _access(point: Point) -> Faults:
    if point.can_write and point.table not in (Table.HOLDING, Table.COIL):
        key = "writable" if point.writable else "action"
        yield key, f"the {point.table} table cannot be written; only holding and coil can"
    if point.write_only and not point.can_write:
        yield "write_only", "the point could be neither read nor written; add writable: true"
    if point.bits and not point.can_read:
        yield (
            "bits",
            "writing some bits means reading the others first, so it cannot be write-only or an action",
        )
    if point.can_read:
        yield from _unusable(point, ("repeatable",), "a point that is read back")
    if point.unit is not None and point.unit_from is not None:
        yield "unit_from", "give unit or unit_from, not both"
    if point.hex_format is not None and point.can_write:
        yield "hex_format", "a point shown as hex digits cannot be written; remove hex_format or writable"


def _meaning(point: Point) -> Faults:
    kind = point.kind
    if kind == "action":
        yield from _unusable(point, ("values", *_NUMERIC), "an action writes one raw value, and")
    elif point.values is not None:
        yield from _unusable(point, ("hex_format", *_NUMERIC), "a point with values")
        yield from _labels(point)
    elif kind == "binary":
        yield from _unusable(point, ("hex_format", *_NUMERIC), "a single bit")
    elif point.hex_format is not None:
        yield from _unusable(point, _NUMERIC, "a point with hex_format")
        if "#" not in point.hex_format:
            yield "hex_format", 'it needs a # for each hex digit, in quotes, as in "##.##"'
    if point.example is not None and point.values is not None:
        if point.example not in point.values.values():
            yield "example", f'"{printable(point.example)}" is not one of the labels in values'
    elif point.example is not None and kind == "number":
        try:
            parse_number(point.example)
        except ValueError as error:
            yield "example", str(error)


def _labels(point: Point) -> Faults:
    if not point.values:
        yield "values", "it needs at least one code and label, such as {0: idle}"
    spellings: dict[str, str] = {}
    for code, label in (point.values or {}).items():
        if not label.strip() or not is_visible(label) or label != label.strip():
            yield "values", f"the label of {code} must be visible text, with no space at either end"
        elif label.lower() == "none":
            yield (
                "values",
                f'"{label}" stands for no reading on a topic; label {code} otherwise, such as "off"',
            )
        elif len(label) > 255:
            yield "values", f"the label of {code} is longer than a Home Assistant state, 255 characters"
        elif (first := spellings.setdefault(label.casefold(), label)) != label:
            yield "values", f'commands take a label in any case, so "{first}" and "{label}" must differ more'


def _range(point: Point) -> Faults:
    if point.type == "string":
        return
    if not point.type.startswith("float"):
        yield from _codes(point)
    if all(getattr(point, key) is None for key in _RANGE):
        return
    for least, most in (("min", "max"), ("raw_min", "raw_max")):
        low, high = getattr(point, least), getattr(point, most)
        if low is not None and high is not None and low > high:
            yield least, f"{least} is {low}, above the {most} of {high}"
            return
    # Under `decimals_from` these are the limits at no decimals, which are the widest.
    codec = Codec(point.model_copy(update=dict.fromkeys(_RANGE)))
    low, high = codec.limits()
    for key in _RANGE:
        end = getattr(point, key)
        value = end * point.scale + point.offset if end is not None and key.startswith("raw") else end
        if value is not None and not low <= value <= high:
            cure = "; a signed type holds negative values" if value < low and point.type[0] == "u" else ""
            yield key, f"{end} is outside what the point can hold, which is {low:g} to {high:g}{cure}"
            return
    if point.decimals_from is None:
        low, high = Codec(point).limits()
        if any(_outside(end, point) for end in (low, high)):
            yield "min", "no value that the point can hold lies within its limits"


def _outside(value: Decimal, point: Point) -> bool:
    return (point.min is not None and value < point.min) or (point.max is not None and value > point.max)


def _codes(point: Point) -> Faults:
    """A code may be written signed or as its bits, so -1 and 0xFFFF both fit 16 bits."""
    width = point.bits[1] - point.bits[0] + 1 if point.bits else 16 * point.count
    width = 1 if point.table.holds_bits else width
    low = 0 if width == 1 or (point.bits and point.type[0] == "u") else -(1 << width - 1)
    action = () if point.action is None else (point.action,)
    for key, codes in (("values", point.values or ()), ("invalid", point.invalid), ("action", action)):
        for code in codes:
            if code != int(code) or not low <= code < 1 << width:
                yield key, f"{code} is not a raw value that {width} bits can hold"
    if point.values and len({code % (1 << width) for code in point.values}) < len(point.values):
        yield "values", "two codes, one of them negative, are the same bits; keep one"
