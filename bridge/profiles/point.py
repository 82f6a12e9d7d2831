"""One point: described once, and polling, commands, discovery, the simulator and the docs derive from it."""

from decimal import Decimal
from typing import Annotated, Literal

from pydantic import Field

from bridge.documents.fields import (
    Address,
    AnyCase,
    DistinctCodes,
    Duration,
    Integer,
    Model,
    Number,
    OneOrMore,
    Span,
)
from bridge.messages import OFF, ON
from bridge.modbus.pdu import Table

PointType = Literal["uint16", "int16", "uint32", "int32", "uint64", "int64", "float32", "float64", "string"]


class Repeat(Model):
    count: Annotated[Integer, Field(ge=1, le=2000)]
    """How many points this declares. `{n}` in the key, name and description becomes each one's number."""
    first: Annotated[Integer, Field(ge=0)] = 1
    """The number of the first."""
    stride: Annotated[Integer, Field(ge=1)] | None = None
    """Addresses from one to the next; by default the point's own size."""


class Point(Model):
    address: Address
    """The address on the wire, counted from 0."""
    table: Annotated[Table, AnyCase] = Table.HOLDING
    """The table that holds it."""
    type: Annotated[PointType, AnyCase] = "uint16"
    """How its registers encode the value."""
    length: Annotated[Integer, Field(ge=1, le=123)] | None = None
    """A string's length in registers, two characters each."""
    order: Annotated[Literal["abcd", "cdab", "badc", "dcba"], AnyCase] = "abcd"
    """Byte order on the wire, `a` being the highest byte."""
    scale: Number = Decimal(1)
    """The value is raw × scale + offset."""
    offset: Number = Decimal(0)
    """Added after scaling."""
    decimals_from: str | None = None
    """Another point, which holds this one's number of decimal places."""
    bits: Span | None = None
    """One bit (`3`) or a field (`8-11`) of the raw value, signed if `type` is; bit 0 is the lowest."""
    values: Annotated[dict[Integer, str], DistinctCodes] | None = None
    """Code to label. The labels `ON` and `OFF`, alone, make it a switch."""
    hex_format: str | None = None
    """Shows the raw value as text: each `#` takes one hex digit, so `##.##` shows 0x0616 as 6.16."""
    significant_digits: Annotated[Integer, Field(ge=1, le=17)] | None = None
    """Rounds a float whose last digits are the device's own noise. By default nothing is lost."""
    invalid: Annotated[tuple[Number, ...], OneOrMore] = ()
    """Raw values that mean no reading."""

    unit: str | None = None
    """The engineering unit."""
    unit_from: str | None = None
    """Another point, whose unit this one shares."""
    device_class: str | None = None
    """Home Assistant's device class."""
    state_class: Annotated[Literal["measurement", "total", "total_increasing"], AnyCase] | None = None
    """Home Assistant's state class."""
    name: str | None = None
    """The name on a dashboard; by default made from the key."""
    description: str | None = None
    """A note for the device's page."""
    precision: Annotated[Integer, Field(ge=0, le=15)] | None = None
    """Decimals that a dashboard shows; by default those of the step."""
    role: Annotated[Literal["live", "status", "setting", "identity"], AnyCase] = "live"
    """`live` and `status` are polled at the device's rate; `setting` and `identity` rarely."""
    advanced: bool = False
    """Published, but its Home Assistant entity starts disabled."""
    optional: bool = False
    """Off until the device's `enable` names it."""
    inferred: bool = False
    """The best reading of a damaged manual, not a certain fact."""
    poll_interval: Duration | None = None
    """Its own poll rate."""
    deadband: Annotated[Number, Field(ge=0)] | None = None
    """Changes smaller than this, since the last published value, are not published."""

    writable: bool = False
    """It takes commands."""
    min: Number | None = None
    """The lowest value to write, in engineering units."""
    max: Number | None = None
    """The highest value to write, in engineering units."""
    raw_min: Integer | None = None
    """The lowest raw value to write, for a range that moves with the decimal point."""
    raw_max: Integer | None = None
    """The highest raw value to write."""
    guarded: bool = False
    """Refuses writes unless the device's `allow_writes` names it."""
    changes: Annotated[Literal["unit_id", "baudrate", "parity", "framing"], AnyCase] | None = None
    """The config key that must follow a write, since the device may then stop answering."""
    write_only: bool = False
    """Never read, and never read across."""
    action: Integer | None = None
    """Makes it a button that writes this raw value. Implies `writable` and `write_only`."""
    repeatable: bool = False
    """A write-only point may be written again when its reply is lost."""
    lock: str | None = None
    """One of the profile's `locks`, which must be held around a write."""

    repeat: Repeat | None = None
    """Declares a run of points at once."""
    example: str | None = None
    """The value that the simulator starts with."""

    @property
    def count(self) -> int:
        """How many addresses it takes."""
        return self.length or 1 if self.type == "string" else int(self.type[-2:]) // 16

    @property
    def end(self) -> int:
        return self.address + self.count

    @property
    def can_read(self) -> bool:
        return not self.write_only and self.action is None

    @property
    def can_write(self) -> bool:
        return self.writable or self.action is not None

    @property
    def kind(self) -> Literal["number", "binary", "enum", "text", "action"]:
        if self.action is not None:
            return "action"
        if self.values is not None:
            return "binary" if set(self.values.values()) == {ON, OFF} else "enum"
        if self.table.holds_bits or (self.bits is not None and self.bits[0] == self.bits[1]):
            return "binary"
        return "text" if self.type == "string" or self.hex_format else "number"
