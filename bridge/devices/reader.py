"""Reads points together with the decimal places that they were stored at."""

from collections.abc import Collection
from dataclasses import replace

from bridge.devices.layout import Layout, Reading
from bridge.devices.registers import COMMAND, Registers
from bridge.devices.states import States
from bridge.messages import Value
from bridge.modbus.errors import NoReply, Refused, TooLong
from bridge.modbus.jobs import Policy, Priority

_TRIES = 3
_DIVISIBLE = {priority: Policy(priority, divisible=True) for priority in Priority}


class Reader:
    def __init__(self, layout: Layout, registers: Registers, states: States) -> None:
        self._layout = layout
        self._registers = registers
        self._states = states

    async def fetch(self, reading: Reading, policy: Policy) -> bytes:
        """The reading's data, which the decimal places now known are right for.

        A scale that did not fit in the values' request is read after them, and must be what it was before.
        """
        decimals = self._states.decimals
        for scale in reading.scales_outside:
            if scale not in decimals:
                await self.read_scale(scale, policy)
        for _ in range(_TRIES):
            before = [decimals[scale] for scale in reading.scales_outside]
            data = b""
            for read in reading.reads:
                asked = _DIVISIBLE[policy.priority] if len(read.members) > 1 else policy
                data += await self._registers.read(read.span, asked)
            for scale, offset in reading.scales_inside.items():
                self._states.set_scale(scale, data, offset)
            for scale in reading.scales_outside:
                await self.read_scale(scale, policy)
            if before == [decimals[scale] for scale in reading.scales_outside]:
                return data
        raise NoReply("its decimal places keep changing")

    async def read_scale(self, scale: str, policy: Policy) -> None:
        try:
            self._states.set_scale(scale, await self._registers.read(self._layout.spans[scale], policy))
        except Refused as error:
            if error.passing:
                raise
            self._states.set_scale(scale, None)

    async def values(self, keys: Collection[str], list_name: str | None = None) -> dict[str, Value]:
        """Read now, ahead of the polls."""
        rules = self._registers.rules()
        while True:
            reading = self._layout.reading(keys, rules, list_name)
            largest = max(reading.reads, key=lambda read: (len(read.members) > 1, read.span.size))
            try:
                return self._states.decode(reading, await self.fetch(reading, COMMAND))
            except (TooLong, Refused) as error:
                # A command cannot wait for polling to learn why a merged read fails: it asks for less.
                if len(largest.members) == 1 or rules.max_registers == 0:
                    raise
                if isinstance(error, Refused) and error.passing:
                    raise
                half = min(rules.max_registers, largest.span.size) // 2
                rules = replace(
                    rules, max_registers=half, max_bits=min(rules.max_bits, largest.span.size // 2)
                )
