"""States and results on their way to the broker.

A retained topic holds one waiting message, the latest, so a slow broker costs no memory. Results queue up
to a limit, and leave the queue only when the broker has acknowledged them.
"""

import asyncio
import logging
from collections import OrderedDict, deque
from collections.abc import Callable, Mapping
from itertools import islice
from typing import NamedTuple

import orjson

from bridge.faults import Fault
from bridge.messages import as_json
from bridge.mqtt.session import BATCH, Publish, Session

log = logging.getLogger(__name__)

# About 15,000 ordinary results.
RESULT_BYTES = 6_000_000
_RESULT_OVERHEAD = 300
# Changes this close together share one JSON state.
_GATHER_TIME = 0.02
# Between writes of states, so that many busy devices share a write and do not each pay for their own.
_STATE_REST = 0.002


def json_object(fields: Mapping[str, object]) -> bytes:
    """One member that has no JSON form becomes null, and does not take the message with it."""
    try:
        # orjson's result can keep its whole working buffer, and messages may wait by the thousand.
        return bytes(memoryview(as_json(fields)))
    except orjson.JSONEncodeError:
        return as_json({key: _member(value) for key, value in fields.items()})


def _member(value: object) -> orjson.Fragment | None:
    try:
        return orjson.Fragment(as_json(value))
    except orjson.JSONEncodeError:
        return orjson.Fragment(str(value)) if isinstance(value, int) else None  # past 64 bits


class _Result(NamedTuple):
    message: Publish
    after: tuple[str, ...]

    @property
    def size(self) -> int:
        return len(self.message.topic) + len(self.message.payload) + _RESULT_OVERHEAD


class Outbox:
    def __init__(self) -> None:
        self._states: OrderedDict[str, Publish] = OrderedDict()
        self._states_waiting = asyncio.Event()
        self._gathering: dict[Callable[[], None], None] = {}
        self._results: deque[_Result] = deque()
        self._result_bytes = 0
        self._results_waiting = asyncio.Event()
        self._overflow = Fault(log, "results")
        self._loop: asyncio.AbstractEventLoop | None = None  # set while states are being sent

    @property
    def idle(self) -> bool:
        return not (self._states or self._gathering or self._results)

    def state(self, topic: str, payload: str | bytes) -> None:
        """Replaces a waiting message, and keeps its place in the line."""
        self._states[topic] = Publish(topic, payload, 0, True)
        self._states_waiting.set()

    def presence(self, topic: str, online: bool) -> None:
        """Goes out behind every state that is waiting."""
        self._states[topic] = presence(topic, online)
        self._states.move_to_end(topic)
        self._states_waiting.set()

    def withdraw(self, topic: str) -> None:
        self._states.pop(topic, None)

    def gather(self, publish: Callable[[], None]) -> None:
        """Calls `publish` shortly, once however often it is asked for."""
        if not self._gathering:
            self.later(_GATHER_TIME, self._end_gathering)
        self._gathering[publish] = None

    def later(self, delay: float, callback: Callable[[], None]) -> None:
        """Does nothing without a broker: everything is published afresh when it returns."""
        if self._loop:
            self._loop.call_later(delay, callback)

    def result(self, topic: str, result: Mapping[str, object], after: tuple[str, ...] = ()) -> None:
        """`after` names the topics whose waiting states must go out first."""
        entry = _Result(Publish(topic, json_object(result), 1), after)
        self._results.append(entry)
        self._result_bytes += entry.size
        while self._result_bytes > RESULT_BYTES:
            self._overflow.start("the broker is not taking them, so the oldest are dropped")
            self._result_bytes -= self._results.popleft().size
        self._results_waiting.set()

    async def send_states(self, session: Session) -> None:
        self._loop = asyncio.get_running_loop()
        self._end_gathering()
        try:
            while True:
                while count := min(len(self._states), BATCH):
                    await session.send([self._states.popitem(last=False)[1] for _ in range(count)])
                self._states_waiting.clear()
                rested = self._loop.time() + _STATE_REST
                await self._states_waiting.wait()
                if (rest := rested - self._loop.time()) > 0:
                    await asyncio.sleep(rest)
        finally:
            self._loop = None

    async def send_results(self, session: Session) -> None:
        while True:
            while entries := list(islice(self._results, BATCH)):
                topics = [topic for entry in entries for topic in entry.after]
                states = [state for topic in topics if (state := self._states.pop(topic, None))]
                await session.send(states + [entry.message for entry in entries])
                for entry in entries:
                    if self._results and self._results[0] is entry:  # unless it was dropped meanwhile
                        self._result_bytes -= self._results.popleft().size
            self._overflow.end("the broker is taking them again")
            self._results_waiting.clear()
            await self._results_waiting.wait()

    def _end_gathering(self) -> None:
        due, self._gathering = self._gathering, {}
        for publish in due:
            publish()


def presence(topic: str, online: bool) -> Publish:
    return Publish(topic, "online" if online else "offline", 1, True)
