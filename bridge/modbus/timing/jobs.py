"""Requests that wait for the line, and the order in which they get it."""

import asyncio
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from enum import IntEnum

from bridge.modbus.errors import BusError, NoReply, Refused
from bridge.modbus.pdu import Request
from bridge.modbus.unit import Unit

_MOST_COMMANDS_IN_A_ROW = 6
GUEST_COST = 2.0  # for each second that guests keep polls waiting, the polls get this many
_MOST_OWED = 20.0

Forward = Callable[[bytes], None]  # may be handed a read's data ahead of its future, only to send it on


class Priority(IntEnum):
    WRITE = 0
    COMMAND = 1  # a read that a command waits for
    POLL = 2


@dataclass(frozen=True, slots=True)
class Policy:
    priority: Priority
    once: bool = False  # it has an effect, so it is never sent again after a lost reply
    divisible: bool = False  # its sender would rather split it than see it collide with an upload
    probe: bool = False  # it only asks whether the unit is there: one try, and any reply will do
    brief: bool = False  # a probe that gives up early, to spare the line
    wait: float | None = None  # for the reply, in place of what the bus would choose
    send_by: float = math.inf  # a write that the line has had no room for by then is dropped
    guest: bool = False  # it is another program's
    retries: int | None = None  # in place of the bus's

    @property
    def routine(self) -> bool:
        """It is a poll, which a slightly old reply serves."""
        return self.priority is Priority.POLL and not (self.once or self.guest)


@dataclass(slots=True, eq=False)
class Job:
    request: Request
    policy: Policy
    unit: Unit
    future: asyncio.Future[bytes]
    made_at: float
    forward: Forward | None = None
    failures: int = 0
    unanswered: NoReply | None = None  # a try got no reply, and so may have been carried out
    free_tries: int = 0  # those that were not counted, since their connection was to blame
    not_before: float = 0.0
    blocked_since: float | None = None  # since when it has been first in line without getting it
    ambiguous: int = 0  # attempts whose answer could not be told from a late reply
    jumped: bool = False  # it is a guest's, and was sent ahead of the polls

    def tries_again(self, error: BusError, retries: int) -> bool:
        """After a failed try. With an effect, only if the unit has said that it did nothing."""
        if self.future.done():
            return False
        self.failures += 1
        retries = retries if self.policy.retries is None else self.policy.retries
        if isinstance(error, NoReply):
            error = self.unanswered = error.or_better(self.unanswered)
        harmless = error.passing if isinstance(error, Refused) else not self.policy.once
        if harmless and not self.policy.probe and self.failures <= retries:
            return True
        if self.unanswered and self.request.writes and isinstance(error, Refused):
            error = NoReply(f"no reply, and on the next try {error}")
        self.future.set_exception(error)
        return False

    def drop_if_stale(self, now: float, longest_wait: float) -> None:
        patience = min(longest_wait, self.policy.send_by - self.made_at)
        if now > self.made_at + patience:
            self.give_up(BusError(f"the write waited {patience:.0f} s for the line, and was dropped"))

    def give_up(self, error: BusError) -> None:
        """It cannot be sent. After a try with no reply, that must not read as if nothing had been."""
        self.future.set_exception(
            NoReply(str(error)).or_better(self.unanswered) if self.unanswered else error
        )


ReadWatcher = Callable[[Job, bytes, float], None]  # told of a read, its data, and when it was sent


class Jobs:
    """By priority, then by age. A device has one poll waiting at a time, so polls share the line.

    Guests' reads come last, where they take only what the polls cannot use. But the oldest goes ahead of the
    polls, unless those are still owed time for the last one that did.
    """

    def __init__(self) -> None:
        self._queues: list[list[Job]] = [[], [], [], []]
        writes, commands, self._polls, self._guests = self._queues
        self._polls_first = [self._polls, writes, commands, self._guests]
        self._commands_in_a_row = 0
        self._owed = 0.0
        self._favoured: Job | None = None

    def __bool__(self) -> bool:
        return any(self._queues)

    def __iter__(self) -> Iterator[Job]:
        # A flood of commands must not stop polling.
        flooded = self._commands_in_a_row >= _MOST_COMMANDS_IN_A_ROW
        favoured = None
        if self._guests and not (self._owed or flooded):
            favoured = next((job for job in self._guests if not job.future.done()), None)
        self._favoured = favoured
        for queue in self._polls_first if flooded else self._queues:
            if favoured and queue is self._polls:
                yield favoured
            for job in tuple(queue):
                if job.future.done():
                    queue.remove(job)
                elif job is not favoured:
                    yield job

    def passed(self, job: Job) -> None:
        """As `add` and `take`, while no other waits."""
        policy = job.policy
        job.jumped = policy.guest and not (self._owed and policy.priority is Priority.POLL)
        self._commands_in_a_row = 0

    def add(self, job: Job) -> None:
        self._queue_of(job).append(job)

    def take(self, job: Job) -> None:
        queue = self._queue_of(job)
        queue.remove(job)
        job.jumped = job.policy.guest and (job is self._favoured or queue is not self._guests)
        if queue is not self._guests:
            overtakes = queue is not self._polls and self._polls
            self._commands_in_a_row = self._commands_in_a_row + 1 if overtakes else 0

    def held_line(self, job: Job, seconds: float, answered: bool) -> None:
        if not job.policy.guest:
            if self._owed and job.policy.priority is Priority.POLL:
                self._owed = max(self._owed - seconds, 0.0)
        elif not self._polls:
            self._owed = 0.0
        elif job.jumped or not answered:
            self._owed = min(self._owed + GUEST_COST * seconds, _MOST_OWED)

    def _queue_of(self, job: Job) -> list[Job]:
        policy = job.policy
        is_guests_read = policy.guest and policy.priority is Priority.POLL
        return self._guests if is_guests_read else self._queues[policy.priority]
