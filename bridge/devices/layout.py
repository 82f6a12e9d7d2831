"""What a device's config asks of the wire: which points are read, how often, and under what rules. No I/O."""

from collections import defaultdict
from collections.abc import Collection, Iterable
from dataclasses import dataclass

from bridge.config.model import DeviceConfig
from bridge.modbus.planner import Read, Rules, Span, plan
from bridge.modbus.unit import Traits
from bridge.profiles.model import Spans


@dataclass(frozen=True, slots=True)
class Reading:
    """Points that are read, and published, as one."""

    reads: tuple[Read, ...]
    offsets: dict[str, int]  # each point's place in the joined data of the reads
    scales_inside: dict[str, int]  # likewise, the points that give the others' decimal places
    scales_outside: tuple[str, ...]  # those that need a request of their own
    list_name: str | None = None


class Layout:
    def __init__(self, config: DeviceConfig) -> None:
        self.config = config
        self.points = points = config.profile.points
        self.spans = {key: Span(point.table, point.address, point.end) for key, point in points.items()}
        self.shown = frozenset(config.enabled)
        self.readable = [key for key in config.enabled if key in points and points[key].can_read]
        self.lists = {
            name: config.profile.records(name) for name in config.profile.lists if name in self.shown
        }
        self.listed = frozenset(key for name in self.lists for key in self.members(name))
        self.scales = frozenset(point.decimals_from for point in points.values() if point.decimals_from)

    def members(self, list_name: str) -> list[str]:
        return [key for record in self.lists[list_name] for key in record.values()]

    def readable_in(self, span: Span) -> list[str]:
        return [key for key in self.readable if span.covers(self.spans[key])]

    def traits(self) -> Traits:
        profile = self.config.profile
        contents = profile.upload.contents.values() if profile.upload else ()
        return Traits(
            delay=profile.limits.delay,
            upload_sizes=frozenset(self.data_size(profile.series(content.points[0])) for content in contents),
            exception_texts={code: meaning.text for code, meaning in profile.exceptions.items()},
            retry_codes=frozenset(code for code, it in profile.exceptions.items() if it.means == "retry"),
        )

    def data_size(self, keys: Iterable[str]) -> int:
        return sum(2 * self.points[key].count for key in keys)

    def rules(self) -> Rules:
        profile = self.config.profile
        avoid = _spans(profile.limits.never_read)
        avoid += [self.spans[key] for key, point in self.points.items() if not point.can_read]
        for lock in profile.locks.values():
            if not lock.readable:
                avoid.append(Span.holding(lock.address))
        for buffer in profile.buffers.values():
            avoid.append(Span(buffer.sample.table, buffer.window[0], buffer.window[1] + 1))
        return Rules(
            max_registers=profile.limits.max_read,
            even=profile.limits.even_reads,
            upload_counts=frozenset(size // 2 for size in self.traits().upload_sizes),
            blocks=_spans(profile.limits.blocks),
            avoid=avoid,
        )

    def is_setting(self, key: str) -> bool:
        return key in self.lists or self.points[key].role in ("setting", "identity")

    def interval(self, key: str) -> float:
        own, settings = self.points[key].poll_interval, self.config.settings
        if own is not None:
            return own
        return settings.settings_interval if self.is_setting(key) else settings.poll_interval

    def polls(
        self, rules: Rules, paused: Collection[str] = (), refused: Collection[Span] = ()
    ) -> list[tuple[float, Reading]]:
        """Every reading that is repeated, with its interval."""
        groups: defaultdict[float, list[str]] = defaultdict(list)
        for key in self.readable:
            with_its_list = (
                key in self.listed and self.is_setting(key) and self.points[key].poll_interval is None
            )
            if key not in paused and self.spans[key] not in refused and not with_its_list:
                groups[self.interval(key)].append(key)
        polls = [
            (interval, self._reading([read], keys))
            for interval, group in groups.items()
            for read, keys in self._plan(group, rules, refused)
        ]
        for name in self.lists:
            if keys := [key for key in self.members(name) if self.spans[key] not in refused]:
                polls.append((self.config.settings.settings_interval, self.reading(keys, rules, name)))
        return polls

    def reading(self, keys: Collection[str], rules: Rules, list_name: str | None = None) -> Reading:
        return self._reading([read for read, _ in self._plan(keys, rules, ())], keys, list_name)

    def _plan(
        self, keys: Collection[str], rules: Rules, refused: Collection[Span]
    ) -> list[tuple[Read, list[str]]]:
        by_span: defaultdict[Span, list[str]] = defaultdict(list)
        partners = {}
        for key in keys:
            by_span[self.spans[key]].append(key)
            if (scale := self.points[key].decimals_from) and self.spans[scale] not in refused:
                partners[self.spans[key]] = self.spans[scale]
        planned = []
        for read in plan([*by_span, *partners.values()], rules, partners):
            # A read that holds nothing but a scale is needless: the values' own reading fetches it.
            if served := [key for member in read.members for key in by_span.get(member, ())]:
                planned.append((read, served))
        return planned

    def _reading(self, reads: list[Read], keys: Collection[str], list_name: str | None = None) -> Reading:
        places, start = {}, 0
        for read in reads:
            places.update({member: start + 2 * (member.start - read.span.start) for member in read.members})
            start += 2 * read.span.size
        scales = {scale for key in keys if (scale := self.points[key].decimals_from)}
        inside = {
            scale: 2 * (self.spans[scale].start - reads[0].span.start)
            for scale in scales | self.scales.intersection(keys)
            if len(reads) == 1 and reads[0].span.covers(self.spans[scale])
        }
        offsets = {key: places[self.spans[key]] for key in keys}
        return Reading(tuple(reads), offsets, inside, tuple(sorted(scales - inside.keys())), list_name)


def _spans(ranges: Spans) -> list[Span]:
    return [Span(table, first, last + 1) for table, pairs in ranges.items() for first, last in pairs]
