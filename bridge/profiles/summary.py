"""A point in a few words, for `modbus-bridge profiles` and the device pages."""

from decimal import Decimal

from bridge.messages import as_text
from bridge.profiles.codec import Codec
from bridge.profiles.model import Profile
from bridge.profiles.point import Point


def plain(number: Decimal) -> str:
    return as_text(number.normalize())


def span_text(first: int, last: int) -> str:
    return str(first) if first == last else f"{first}-{last}"


def encoding(point: Point) -> str:
    """How the registers hold the value."""
    if point.table.holds_bits:
        return "bit"
    words: list[str] = [point.type]
    if point.bits:
        words = [f"{'bit' if point.bits[0] == point.bits[1] else 'bits'} {span_text(*point.bits)}"]
    if point.length:
        words.append(f"of {2 * point.length}")
    if point.order != "abcd":
        words.append(point.order)
    if point.scale != 1:
        words.append(f"× {plain(point.scale)}")
    if point.offset:
        words.append(f"{'+' if point.offset > 0 else '-'} {plain(abs(point.offset))}")
    if point.decimals_from:
        words.append(f"with {point.decimals_from}")
    return " ".join(words)


def choices(point: Point) -> str:
    """The labels that it shows, or the range that it takes."""
    if point.action is not None:
        return f"writes {point.action}"
    codec = Codec(point)
    if codec.labels:
        return ", ".join(dict.fromkeys(codec.labels.values()))
    if all(end is None for end in (point.min, point.max, point.raw_min, point.raw_max)):
        return ""
    low, high = codec.limits()
    return f"{'raw ' if point.decimals_from else ''}{plain(low)} to {plain(high)}"


def traits(point: Point) -> str:
    flags = {
        "action": point.action is not None,
        "writable": point.writable and point.action is None,
        "write-only": point.write_only,
        "guarded": point.guarded,
        f"under lock {point.lock}": point.lock,
        "optional": point.optional,
        "inferred": point.inferred,
    }
    return ", ".join(word for word, holds in flags.items() if holds)


def product(profile: Profile) -> str:
    return " ".join(part for part in (profile.manufacturer, profile.model) if part)
