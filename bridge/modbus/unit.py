"""What a bus knows of one unit on it."""

import math
import statistics
from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from bridge.modbus.late import LateReplies
from bridge.modbus.pdu import Request


@dataclass(slots=True)
class Counters:
    requests: int = 0
    timeouts: int = 0
    crc_errors: int = 0
    exceptions: int = 0
    stray_frames: int = 0
    uploads: int = 0
    line_time: float = 0.0  # seconds of wire, silences included


@dataclass(frozen=True, slots=True)
class Traits:
    """How a unit differs from the standard."""

    delay: float = 0.0  # the rest it needs after a reply
    upload_sizes: frozenset[int] = frozenset()  # the data bytes of the frames that it sends unasked
    exception_texts: Mapping[int, str] = field(default_factory=dict)
    retry_codes: frozenset[int] = frozenset()


class Turnaround:
    """A unit's recent delays between a request's end and its reply's start."""

    def __init__(self) -> None:
        self._samples: deque[float] = deque(maxlen=8)
        self.add = self._samples.append

    def __len__(self) -> int:
        return len(self._samples)

    def usual(self, default: float) -> float:
        return statistics.median(self._samples) if self._samples else default

    def slow(self, default: float) -> float:
        """The slowest but one, since a single stall of our own says nothing about the unit."""
        if not self._samples:
            return default
        return sorted(self._samples)[-2 if len(self._samples) > 2 else -1]


class Unit:
    def __init__(self, number: int, late_window: float) -> None:
        self.number = number
        self.traits = Traits()
        self.counters = Counters()
        self.late = LateReplies(late_window)
        self.reads = Turnaround()
        self.writes = Turnaround()
        self.answered_at = -math.inf
        self.answering = False
        self.good_read: Request | None = None  # the last that it answered, and that is harmless to repeat
        self.waited = 0.0  # seconds for which its unanswered requests have held the bus
        self.overheard: dict[int, float] = {}  # by data size, until when another master awaits a reply
        self.forget_owner()

    def forget_owner(self) -> None:
        # The data, when it arrived, and whether it may be the reply to another master instead.
        self.on_upload: Callable[[bytes, float, bool], None] = lambda data, at, doubtful: None
        # The link opened or went down, or a late reply showed the unit to be alive.
        self.on_news: Callable[[], None] = lambda: None
