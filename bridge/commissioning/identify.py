"""A guess at a unit's profile, from what the shipped profiles declare.

1. The sign is a `model` point of role `identity` that holds its example, or uploads of the profile's sizes.
2. A profile that has a register for the unit id is ruled out if that register holds anything else.
3. If several profiles are left, none is named.
"""

from collections.abc import Awaitable, Callable, Collection
from dataclasses import dataclass

from bridge.commissioning import catalogue
from bridge.devices.reads.layout import Layout
from bridge.devices.reads.registers import COMMAND
from bridge.messages import as_text
from bridge.modbus.bus import Bus
from bridge.modbus.errors import BusError, Refused
from bridge.modbus.pdu import read_request
from bridge.modbus.planner import Span
from bridge.profiles.codec import Codec

Read = Callable[[Span], Awaitable[bytes]]


@dataclass(frozen=True, slots=True)
class Guess:
    profile: str
    evidence: tuple[str, ...]


def guess_by_uploads(sizes: Collection[int]) -> Guess | None:
    """For a unit that cannot be asked."""
    return _only(
        [
            Guess(name, signs)
            for name, it in catalogue.layouts().items()
            if (signs := _upload_signs(it, sizes))
        ]
    )


async def guess(bus: Bus, unit: int, upload_sizes: Collection[int], read: Read | None = None) -> Guess | None:
    """`read` asks the unit, where that is not to be done on the bus directly."""
    guesses = []
    for name, layout in catalogue.layouts().items():
        signs = [*_upload_signs(layout, upload_sizes)]
        if model := catalogue.model_of(layout):
            text = await _read(bus, unit, layout, "model", read) or ""
            if text.startswith(str(model.example)) if model.type == "string" else text == model.example:
                signs.append(f"its model register ({layout.spans['model']}) holds {text}")
        own_id = next((key for key, point in layout.points.items() if point.changes == "unit_id"), None)
        if signs and own_id:
            text_id = await _read(bus, unit, layout, own_id, read)
            if text_id == str(unit):
                signs.append(f"its address register ({layout.spans[own_id]}) holds {unit}")
            elif text_id is not None:
                continue
        if signs:
            guesses.append(Guess(name, tuple(signs)))
    return _only(guesses)


def _only(guesses: list[Guess]) -> Guess | None:
    return guesses[0] if len(guesses) == 1 else None


def _upload_signs(layout: Layout, sizes: Collection[int]) -> tuple[str, ...]:
    if sizes and layout.traits().upload_sizes.issuperset(sizes):
        return (f"it uploads frames of {' and '.join(map(str, sizes))} bytes",)
    return ()


async def _read(bus: Bus, unit: int, layout: Layout, key: str, read: Read | None) -> str | None:
    """Empty if the unit has no such register, and None if that cannot be told."""
    span = layout.spans[key]
    if not catalogue.harmless(span) or 2 * span.size in bus.unit(unit).traits.upload_sizes:
        return None
    request = read_request(unit, span.table, span.start, span.size)
    try:
        data = await (read(span) if read else bus.transact(request, COMMAND))
    except BusError as error:
        return "" if isinstance(error, Refused) and not error.passing else None
    return as_text(Codec(layout.points[key]).decode(data, 0))
