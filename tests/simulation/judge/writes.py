"""No write that was not commanded, one true result for each command, and every lock released."""

import struct
from dataclasses import dataclass, field
from decimal import Decimal

from bridge.modbus.pdu import Table
from tests.simulation.instrument import sent_addresses
from tests.simulation.judge.requests import Requests, same, words_of
from tests.simulation.judge.values import RECOVERY
from tests.simulation.loop import now

_READS = {1: Table.COIL, 2: Table.DISCRETE, 3: Table.HOLDING, 4: Table.INPUT}
_MAY_HAVE_WRITTEN = ("timeout", "device_error", "not_applied")
_IN_THE_BUS = 10.0  # the longest that a request may wait for a troubled line


@dataclass(eq=False)
class Command:
    point: str
    value: object
    targets: dict = field(default_factory=dict)  # all that it may write: by point, the value
    retained: bool = False
    refusal: str | None = None  # the code that it must get
    id: int = 0
    at: float = 0.0
    written: dict = field(default_factory=dict)  # by point, when the device last carried it out
    addresses: set = field(default_factory=set)  # those that the device has had from it
    sent: bool = False
    passed_by: int = 0  # a later command that was sent first
    events: int = 0
    result: dict | None = None
    ended: float = 0.0
    cut_short: bool = False  # its result came during a stop or a reload


@dataclass(eq=False)
class RawWrite:
    words: dict  # by holding register
    sent: bool = False
    at: float = field(default_factory=now)


class Writes:
    results_lag = False  # so a command that seems to wait may have failed already

    def __init__(self, instrument, complain):
        self._instrument = instrument
        self._complain = complain
        self._profile = profile = instrument.profile
        self.open = {}  # by id, the commands that have no result yet
        self.raw = []  # another program's writes, while it waits for them
        self.stopping = False
        self._sent = {}  # by PDU: the command that it was last sent for, and the points that it sets
        self._latest = {}  # by point, the last command that was carried out
        self._requests = Requests(instrument)
        self._leases = {}  # by point: its last command, and until when that may be written again
        self._locks = {lock.address: name for name, lock in profile.locks.items()}
        self._numbers = {it.address for it in profile.points.values() if it.write and it.write.number}
        self._free_at = {}  # by lock, when it was last asked for while it was free
        self._holders = {}  # by lock, the command that last took it
        self._wanted = set()  # the locks that some command has needed
        self._unreadable = [
            *((table, *span) for table, spans in profile.limits.never_read.items() for span in spans),
            *((it.table, it.address, it.end - 1) for it in profile.points.values() if not it.can_read),
            *((Table.HOLDING, it.address, it.address) for it in profile.locks.values() if not it.readable),
            *((it.sample.table, *it.window) for it in profile.buffers.values()),
        ]
        instrument.on_write = self._carried_out

    def _lock_of(self, command):
        owner = self._profile.buffers.get(command.point) or self._profile.points.get(command.point)
        return owner.lock if owner and not command.refusal else None

    def submitted(self, command):
        command.at = now()
        self.open[command.id] = command
        self._wanted.add(self._lock_of(command))

    # Requests

    def requested(self, pdu):
        if pdu[0] in _READS:
            if self._unreadable:
                self._read(_READS[pdu[0]], *struct.unpack_from(">HH", pdu, 1))
            return
        table, words = words_of(pdu, self._numbers)
        if table is Table.HOLDING and len(words) == 1 and (lock := self._locks.get(min(words))):
            self._lock_written(lock, *words.values())
            return
        raw = next((it for it in self.raw if it.words == words and not it.sent), None)
        # It takes its turn behind earlier commands, of which one may ask for the very same.
        ahead = [it for it in self.open.values() if raw and it.targets and not it.sent and it.at < raw.at]
        if (
            raw
            and table is Table.HOLDING
            and not (ahead and self._requests.asked_for(ahead[0], table, words))
        ):
            self._raw_written(raw, pdu)
            return
        # Several may fit. One that has been overtaken, or is only awaited, is the least likely.
        unsent = [it for it in self.open.values() if it.targets and not it.sent]
        in_turn = [it for it in self.open.values() if it.sent] + unsent[:1]
        for command in [*sorted(in_turn, key=self._is_through), *self._leased(), *unsent[1:]]:
            if keys := self._requests.asked_for(command, table, words):
                self._check_order(command, unsent)
                command.sent = True
                self._sent[pdu] = command, keys
                return
        self._sent.pop(pdu, None)
        self._complain(f"nobody asked for {list(words.values())} at {table} {min(words)}")

    def _check_order(self, command, unsent):
        if command not in unsent:
            return
        for earlier in unsent[: unsent.index(command)]:
            earlier.passed_by = command.id
        if (first := command if self.results_lag else unsent[0]).passed_by:
            self._complain(f"command {first.passed_by} was sent ahead of command {first.id}")

    def _raw_written(self, raw, pdu):
        raw.sent = True
        self._sent.pop(pdu, None)
        for command in self.open.values():
            locking = any(
                it is command and self._instrument.holds(name) for name, it in self._holders.items()
            )
            if locking or (
                command.sent and command.point in self._profile.lists and not self._is_through(command)[1]
            ):
                self._complain(f"a raw write landed inside command {command.id} for {command.point}")

    def _is_through(self, command):
        overtaken = any(self._latest.get(key, command).id > command.id for key in command.targets)
        points = (self._profile.points[key] for key in command.targets)
        # One that is not read back keeps its turn until its result.
        return overtaken, all(
            it.can_read and command.addresses.issuperset(sent_addresses(it)) for it in points
        )

    def _read(self, table, address, count):
        for its_table, first, last in self._unreadable:
            if its_table is table and address <= last and first < address + count:
                buffers = (self._profile.buffers.get(it.point) for it in self.open.values())
                if not any(it and it.window == (address, address + count - 1) for it in buffers):
                    self._complain(f"a read of {count} at {table} {address} touches what must not be read")

    def _lock_written(self, name, word):
        lock = self._profile.locks[name]
        if word == lock.acquire:
            allowed = next((it for it in self.open.values() if self._lock_of(it) == name), None)
            # Or the next command's release would hide one that was left out.
            if self._instrument.holds(name) and self._holders.get(name) not in self.open.values():
                self._complain(f"the {name} lock is taken again, and was never released")
            self._holders[name] = allowed
            if not self._instrument.holds(name):
                self._free_at[name] = now()
        else:
            allowed = word == lock.release and name in self._wanted
        if not allowed:
            self._complain(f"nobody asked for {word} in the {name} lock")

    def _leased(self):
        """The commands whose values may be written again at present."""
        return [command for command, until in self._leases.values() if now() < until]

    def end_leases(self, within=_IN_THE_BUS):
        self._leases = {key: (it, min(until, now() + within)) for key, (it, until) in self._leases.items()}

    def forget(self):
        """The device's life in the bridge is over."""
        self._leases.clear()
        self._requests.forget()

    def _carried_out(self, pdu):
        """Or, on a device that shows writes late, taken."""
        table, words = words_of(pdu, self._numbers)
        command, keys = self._sent.get(pdu, (None, ()))
        for key in keys:
            point = self._profile.points[key]
            if self._latest.get(key, command).id > command.id:
                self._complain(f"command {command.id} for {key} was carried out after a later one")
            if point.write and point.write.repeat_for:
                if self._leases.get(key, (None,))[0] is not command and not command.result:
                    self._leases[key] = command, command.at + point.write.repeat_for + _IN_THE_BUS
            elif key in command.written and len(words) >= point.count and not self._may_repeat(command, key):
                self._complain(f"command {command.id} for {key} was carried out twice")
            if not (command.result and key in self._leases):
                command.written[key], self._latest[key] = now(), command
        if command:
            command.addresses.update(words)
        self._requests.taken(command, keys, table, words)
        if command and command.result:
            self._check_failure(command)

    def _may_repeat(self, command, key):
        """After a lost reply: if reading the point could not show that the device has had the write."""
        instrument = self._instrument
        if key != command.point or self._profile.points[key].repeatable:
            return True
        return key in instrument.points and (
            instrument.points[key].changed_at > command.written[key]
            or instrument.lateness
            or key in instrument.forgotten
            or self._requests.is_behind_another(command, key)
        )

    # Results

    def answered(self, point, result):
        command = self.open.pop(result.get("id"), None)
        if command is None or command.point != point:
            self._complain(f"a result for {point} that no command waits for: {result}")
            return None
        command.result, command.ended, command.cut_short = result, now(), self.stopping
        if command.refusal and result.get("code") != command.refusal:
            self._complain(f"command {command.id} must be refused as {command.refusal}: {result}")
        elif result["status"] == "ok":
            self._check_success(command)
        else:
            self._check_failure(command)
        return command

    def _check_success(self, command):
        instrument, said = self._instrument, f"command {command.id} for {command.point} is ok"
        if command.result.get("skipped") and command.written:
            self._complain(f"{said} and skipped, but was carried out")
        for key, wanted in command.targets.items():
            if key not in instrument.points:
                if key not in command.written:
                    self._complain(f"{said}, but was not carried out")
                continue
            codecs = [instrument.codec(key, places) for places in instrument.decimals(key, command.at)]
            held = list(instrument.points[key].since(command.at))
            if not any(same(codec, value, wanted) for codec in codecs for value in held):
                self._complain(f"{said}, but {key} has not held {wanted}")
            elif key == command.point and command.result["value"] not in held:
                self._complain(f"{said} with {command.result['value']}, which it has not held")
        if command.point in self._profile.buffers and command.events != 1:
            self._complain(f"{said}, with {command.events} events")
        lock = None if command.result.get("skipped") else self._lock_of(command)
        # The next command may have taken it anew, while this one was being read back.
        retaken = self._free_at.get(lock, 0) > max(command.written.values(), default=now())
        if lock and instrument.holds(lock) and not retaken:
            self._complain(f"{said}, but the {lock} lock is still held")

    def _check_failure(self, command):
        result, said = command.result, f"command {command.id} for {command.point}"
        if "written" in result:
            records = self._profile.records(command.point)
            whole = {n for n, slot in enumerate(records) if all(map(command.written.get, slot.values()))}
            touched = {n for n, slot in enumerate(records) if any(map(command.written.get, slot.values()))}
            sure, unsure = set(result["written"]), set(result["unconfirmed"])
            if not (sure <= whole and touched <= sure | unsure):
                self._complain(f"{said} wrote records {sorted(touched)}, but says {result}")
        elif command.written and result.get("code") not in (None, *_MAY_HAVE_WRITTEN):
            stopped = command.cut_short and result["code"] == "offline"
            if not stopped:
                self._complain(f"{said} was carried out, but says {result}")

    def captured(self, name, fields):
        """A buffer's event."""
        if command := next((it for it in self.open.values() if it.point == name and not it.refusal), None):
            command.events += 1
        samples = self._instrument.sim.samples
        if not command or [Decimal(str(value)) for value in fields["values"]] != list(samples):
            self._complain(f"a {name} event of {fields['count']} is not the {len(samples)} samples held")

    def audit(self):
        for command in self.open.values():
            if now() > command.at + 2 * RECOVERY:
                self._complain(f"command {command.id} for {command.point} got no result")

    def unwell(self):
        for command in self.open.values():
            yield f"command {command.id} for {command.point} has no result"
        for name in self._profile.locks:
            if self._instrument.holds(name):
                yield f"the {name} lock is held"
