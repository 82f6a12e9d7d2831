"""The cheapest set of reads that covers what is wanted. No I/O."""

import math
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from bridge.modbus.pdu import MAX_READ_BITS, MAX_READ_REGISTERS, Table


class Span(NamedTuple):
    table: Table
    start: int
    end: int  # one past the last

    @classmethod
    def holding(cls, address: int) -> "Span":
        """One holding register."""
        return cls(Table.HOLDING, address, address + 1)

    @property
    def size(self) -> int:
        return self.end - self.start

    def covers(self, other: "Span") -> bool:
        return self.table is other.table and self.start <= other.start and other.end <= self.end

    def overlaps(self, other: "Span") -> bool:
        return self.table is other.table and self.start < other.end and other.start < self.end

    def __str__(self) -> str:
        return f"{self.table} {self.start}" + (f"-{self.end - 1}" if self.size > 1 else "")


class Read(NamedTuple):
    span: Span
    members: tuple[Span, ...]  # what it is for, in order


@dataclass(frozen=True)
class Rules:
    request_cost: float = 10.0  # in registers
    max_registers: int = MAX_READ_REGISTERS
    max_bits: int = MAX_READ_BITS
    even: bool = False
    upload_counts: frozenset[int] = frozenset()  # an upload looks like the reply to a holding read of these
    blocks: Collection[Span] = ()  # if a table has any, holes are read only inside one
    avoid: Collection[Span] = ()  # never read as part of a hole
    cuts: Collection[tuple[Table, int]] = field(default_factory=frozenset)  # no read runs into these

    def limit(self, table: Table) -> int:
        return self.max_bits if table.holds_bits else self.max_registers

    def around(self, members: Collection[Span]) -> Span:
        """The least span that can be asked for and holds all `members`."""
        table, start, _ = min(members)
        end = max(member.end for member in members)
        if self.even and not table.holds_bits:
            return Span(table, start - start % 2, end + end % 2)
        return Span(table, start, end)

    def may_cross(self, hole: Span) -> bool:
        blocks = [block for block in self.blocks if block.table is hole.table]
        known = not blocks or any(block.covers(hole) for block in blocks)
        return known and not any(hole.overlaps(span) for span in self.avoid)

    def mistakable(self, span: Span) -> bool:
        return span.table is Table.HOLDING and span.size in self.upload_counts

    def pieces(self, span: Span) -> list[Span]:
        """`span` as requests that the unit takes. Only a long string or a record needs more than one."""
        step = 2 if self.even and not span.table.holds_bits else 1
        limit = max(self.limit(span.table) // step * step, step)
        pieces, start = [], span.start
        while start < span.end:
            piece = Span(span.table, start, min(span.end, start + limit))
            while self.mistakable(piece) and piece.size > step:
                piece = Span(span.table, start, piece.end - step)
            pieces.append(piece)
            start = piece.end
        return pieces


def plan(wanted: Iterable[Span], rules: Rules, partners: Mapping[Span, Span] | None = None) -> list[Read]:
    """No wanted span is split. One whose partner is left out of its read costs one more request."""
    spans = sorted(set(wanted))
    return [
        read
        for table in Table
        for read in _plan_table([span for span in spans if span.table is table], rules, partners or {})
    ]


def _plan_table(spans: list[Span], rules: Rules, partners: Mapping[Span, Span]) -> list[Read]:
    """A shortest path: `best[i]` is the least cost of spans `i` on, and where their first read stops."""
    if not spans:
        return []
    table = spans[0].table
    limit, weight = rules.limit(table), 1 / 16 if table.holds_bits else 1
    asked = [rules.around([span]) for span in spans]
    joins, reach = [], asked[0].end
    for span, whole in zip(spans, asked, strict=True):
        crossable = whole.start <= reach or rules.may_cross(Span(table, reach, whole.start))
        joins.append(crossable and (table, span.start) not in rules.cuts)
        reach = max(reach, whole.end)

    best = [(math.inf, 0)] * len(spans) + [(0.0, 0)]
    for first in reversed(range(len(spans))):
        start = end = asked[first].start
        needed: set[Span] = set()
        for last in range(first, len(spans)):
            end = max(end, asked[last].end)
            if last > first and (end - start > limit or not joins[last]):
                break
            requests = 1
            if partners or rules.upload_counts:
                read = Span(table, start, end)
                if last > first and rules.mistakable(read):
                    requests = 3  # dearer than any way of splitting it here
                if spans[last] in partners:
                    needed.add(partners[spans[last]])
                requests += sum(not read.covers(partner) for partner in needed)
            cost = requests * rules.request_cost + (end - start) * weight + best[last + 1][0]
            if cost <= best[first][0]:
                best[first] = (cost, last + 1)

    reads, first = [], 0
    while first < len(spans):
        members = tuple(spans[first : best[first][1]])
        reads.append(Read(rules.around(members), members))
        first = best[first][1]
    return reads
