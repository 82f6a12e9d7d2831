"""What the frames on a bus show of who is there. No I/O; it is a port's tap.

A reply names its unit, so it is credited to that unit however late it comes, and to no other.
"""

import math
import statistics
from collections import defaultdict, deque
from dataclasses import dataclass, field
from itertools import pairwise

from bridge.modbus.framing import Frame, Noise
from bridge.modbus.pdu import EXCEPTION_BIT

LISTEN = 0.5  # before the first request: five uploads at the usual interval

_GATEWAY_SILENCE = (10, 11)


@dataclass(slots=True)
class Heard:
    """One unit id."""

    asked: dict[tuple[int, int], float] = field(default_factory=dict)  # by function and data size: when last
    latency: float = math.inf  # the least, from a request's start to its reply's end
    function: int = 0  # of its first reply
    exception: int | None = None  # likewise
    unasked: defaultdict[int, deque[float]] = field(  # by data size: when its latest such frames came
        default_factory=lambda: defaultdict(lambda: deque(maxlen=32))
    )

    @property
    def answered(self) -> bool:
        return self.latency < math.inf

    @property
    def upload_sizes(self) -> list[int]:
        """One stray frame may be a reply to somebody else; it takes two to make an upload."""
        return sorted(size for size, times in self.unasked.items() if len(times) > 1)

    @property
    def upload_interval(self) -> float | None:
        gaps = [[late - early for early, late in pairwise(self.unasked[size])] for size in self.upload_sizes]
        return max(map(statistics.median, gaps), default=None)


class Listener:
    def __init__(self) -> None:
        self.units: defaultdict[int, Heard] = defaultdict(Heard)
        self.noise: deque[float] = deque(maxlen=10_000)  # when it came
        self.noise_bytes = 0
        self.echoes = False
        self.other_master = False
        self.gateway_delay = 0.0  # the longest that a gateway took to report a unit silent
        self.exchanged_at = -math.inf  # when a request last left, or an answer to one came

    def __call__(self, sent: bool, item: Frame | Noise) -> None:
        if isinstance(item, Noise):
            self.noise.append(item.at)
            self.noise_bytes += len(item.raw)
        elif sent:
            self.units[item.unit].asked[item.pdu[0], 2 * int.from_bytes(item.pdu[3:5])] = item.at
            self.exchanged_at = item.at
        elif item.kind == "echo":
            self.echoes = True
        elif item.kind == "request":
            self.other_master = True
        else:
            self._reply(self.units[item.unit], item.pdu, item.at)

    def _reply(self, unit: Heard, pdu: bytes, at: float) -> None:
        function, code = pdu[0] & ~EXCEPTION_BIT, pdu[1] if pdu[0] & EXCEPTION_BIT else None
        asked = [
            when
            for (asked_function, size), when in unit.asked.items()
            if asked_function == function and (code is not None or size == pdu[1])
        ]
        if not asked:
            if pdu[0] == 3:
                unit.unasked[pdu[1]].append(at)
            return
        self.exchanged_at = at
        if code in _GATEWAY_SILENCE:
            self.gateway_delay = max(self.gateway_delay, at - max(asked))
            return
        if not unit.answered:
            unit.function, unit.exception = function, code
        unit.latency = min(unit.latency, at - max(asked))

    def disturbed(self, unit: int, function: int, window: float) -> bool:
        """Whether noise came within `window` of its latest request, and so may have been its reply."""
        times = [when for (asked, _), when in self.units[unit].asked.items() if asked == function]
        return bool(times) and any(0 <= at - max(times) <= window for at in self.noise)
