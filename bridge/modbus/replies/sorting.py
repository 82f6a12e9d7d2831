"""Says what each reply-shaped frame is, and what it means when none was the reply. No I/O.

A frame is the reply only if all of it fits the request in flight, and nothing else that may still be
answered: neither a request of ours that timed out, nor one of another master's.
"""

import math
from enum import Enum, auto

from bridge.modbus.errors import NoReply
from bridge.modbus.framing import Frame, Framer
from bridge.modbus.replies import diagnosis
from bridge.modbus.replies.flight import Flight
from bridge.modbus.replies.matching import Tolerances, fits
from bridge.modbus.replies.strays import OtherMaster, Unasked
from bridge.modbus.timing.timeouts import UNMEASURED, Timeouts
from bridge.modbus.unit import Unit

_LATELY = 10.0


class Verdict(Enum):
    REPLY = auto()
    LATE = auto()
    FOREIGN = auto()  # it may be another master's
    STRAY = auto()


class Sorter:
    def __init__(
        self,
        name: str,
        framer: type[Framer],
        tolerated: Tolerances,
        timeouts: Timeouts,
        units: dict[int, Unit],
        passive: bool,
        serial: bool,
    ) -> None:
        self.numbered = framer.numbered and "transaction_id" not in tolerated  # replies say what they answer
        self.other_master = OtherMaster(name, passive)
        self.unasked = Unasked(name, passive, self.other_master)
        self._framing = framer.name
        self._tolerated = tolerated
        self._timeouts = timeouts
        self._units = units
        self._serial = serial
        self._came_late: dict[Unit, float] = {}

    def request_heard(self, frame: Frame, unit: Unit | None, flight: Flight | None, window: float) -> None:
        if (
            unit
            and frame.pdu[0] == 3
            and (size := 2 * int.from_bytes(frame.pdu[3:])) in unit.traits.upload_sizes
        ):
            unit.overheard[size] = frame.at + self._timeouts.base
        # A short reply with a wrong length or a pad byte has just the form of a request.
        doubtful = False
        if flight and frame.pdu[0] == flight.job.request.function and frame.unit == flight.job.request.unit:
            doubtful = frame.transaction is not None or flight.job.request.reply_size - 2 <= frame.pdu[1] <= 3
            if doubtful:
                flight.hear(frame)
        if frame.transaction is None:
            lag = self._timeouts.lag(unit, UNMEASURED) if unit else 0.2
            self.other_master.asked(frame, lag, window, sure=not doubtful)

    def sort(self, frame: Frame, unit: Unit | None, flight: Flight | None) -> Verdict:
        """`unit` is the one that the frame is taken to be from."""
        if flight and frame is flight.plain_reply:
            self._replied(frame, flight)
            return Verdict.REPLY
        fitting = (
            flight
            if flight
            and frame.at >= flight.sent_at
            and fits(frame, flight.job.request, flight.transaction, self._tolerated)
            and not (unit and unit.unasked_sizes and self._is_pushed(frame, flight))
            else None
        )
        if self.other_master.present(frame.at) and self._may_be_foreign(frame, unit, fitting):
            return Verdict.FOREIGN
        if self.numbered:
            late = not fitting and self._timeouts.is_late(frame.transaction, frame.at)
        elif unit and unit.late:
            asked = fitting.job.request if fitting else None
            sender = fitting.job if fitting and not fitting.job.policy.routine else None
            late = unit.late.claims(frame.pdu, asked, sender, frame.at, self._timeouts.lag(unit))
        else:
            late = False
        if fitting:
            if late and not fitting.job.policy.probe:
                fitting.ambiguous = True
                return Verdict.LATE
            if late:
                fitting.job.unit.late.expect(fitting.job.request, fitting.job, frame.at, silent=False)
            self._replied(frame, fitting)
            return Verdict.REPLY
        if self.unasked.is_copy(frame):
            return Verdict.STRAY
        if (not self.numbered and self.unasked.is_very_late(frame)) or late:
            if unit and not unit.is_gateway_silence(frame.pdu):
                self._came_late[unit] = frame.at
                self._timeouts.was_slow(unit, frame.at)
            return Verdict.LATE
        if flight and frame.at >= flight.sent_at and not self.unasked.is_known(frame):
            flight.hear(frame)
        else:
            self.unasked.came(frame, unit)
        return Verdict.STRAY

    def _is_pushed(self, frame: Frame, flight: Flight) -> bool:
        """Only a probe, to which any frame of the unit's will do, asks for a size that comes unasked."""
        return not flight.job.policy.probe and self.unasked.is_known(frame)

    def _may_be_foreign(self, frame: Frame, unit: Unit | None, fitting: Flight | None) -> bool:
        theirs = self.other_master.answered_by(frame)
        # If this one was ours, theirs is still to come.
        if fitting and (theirs or fitting.noise_at is not None):
            fitting.job.unit.late.expect_any(fitting.job.request, frame.at)
            fitting.ambiguous = True
            return True
        if theirs and unit and unit.late.awaits(theirs, frame.at):
            self.other_master.still_waits(theirs, frame.at + self._timeouts.lag(unit, UNMEASURED))
        return theirs is not None

    def _replied(self, frame: Frame, flight: Flight) -> None:
        self.unasked.replied(frame)
        for stray in flight.strays:
            self.unasked.came(stray, self._units.get(stray.unit))
        if self._came_late:
            self._came_late.pop(flight.job.unit, None)

    def explain(self, flight: Flight, pending: bytes, now: float) -> NoReply:
        """Why a request has no reply. `pending` is the start of a frame that never ended."""
        request, unit = flight.job.request, flight.job.unit
        if heard := flight.heard + pending:
            error = diagnosis.explain(
                heard, request, flight.transaction, self._framing, self._tolerated, self._serial
            )
            others = [] if error.cure else [it for it in flight.strays if it.unit != request.unit]
            for stray in others:
                self.unasked.came(stray, self._units.get(stray.unit))
            if sum(len(it.raw) for it in others) < len(heard):
                return error
        if flight.ambiguous:
            return NoReply("a reply came, but it could have been to another request", heard=True)
        if now < self._came_late.get(unit, -math.inf) + _LATELY:
            return diagnosis.too_late(self._timeouts.longest(unit))
        return NoReply("no reply")
