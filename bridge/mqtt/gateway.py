"""The broker side as the rest of the bridge sees it."""

import asyncio
import contextlib
import logging
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any, Self

import orjson

from bridge.config.settings import HomeAssistantSettings, MqttSettings
from bridge.faults import Fault
from bridge.messages import Code, CommandError
from bridge.mqtt.announcer import Announcer
from bridge.mqtt.channel import Channel
from bridge.mqtt.connection import Connection
from bridge.mqtt.events import Events
from bridge.mqtt.ids import state_file
from bridge.mqtt.inventory import Inventory
from bridge.mqtt.outbox import Outbox, json_object, presence
from bridge.mqtt.race import race
from bridge.mqtt.session import Session
from bridge.mqtt.topics import Topics

log = logging.getLogger(__name__)

# How long leaving waits for the broker: to take what is pending, then to acknowledge `offline`.
FLUSH_TIME, GOODBYE_TIME = 2.0, 1.5
_FIRST_RESUBSCRIBE, _LONGEST_RESUBSCRIBE = 1.0, 60.0
_MEGABYTE = 1_000_000
_LONGEST_ENVELOPE = 4096


class Gateway:
    """Entering never waits for the broker. Leaving delivers or stores what is pending, in a bounded time."""

    def __init__(
        self,
        mqtt: MqttSettings,
        homeassistant: HomeAssistantSettings,
        state_dir: Path,
        stats: Callable[[], dict[str, Any]],
    ) -> None:
        base = mqtt.base_topic
        self._mqtt = mqtt
        self._homeassistant = homeassistant
        self._stats = stats
        self._topics = Topics(base)
        self._channels: dict[str, Channel] = {}
        self._outbox = Outbox()
        cap = mqtt.event_store_mb * _MEGABYTE
        self._events = Events(self._topics, state_file(state_dir, base, "events.sqlite"), cap)
        self._inventory = Inventory(state_file(state_dir, base, "inventory.json"))
        self._announcer = Announcer(self._topics, self._channels, self._outbox, self._inventory)
        self._announcer.configure(homeassistant, mqtt.output == "json")
        self._connection = Connection(mqtt, self._receive, self._serve)
        self._stats_due = asyncio.Event()
        self._refusal = Fault(log, "commands")
        self._stats_fault = Fault(log, "stats")

    def attach(self, name: str) -> Channel:
        """Attaching a name again replaces its device. What it has lost is cleared once it is described."""
        channel = Channel(
            name, self._topics, self._mqtt.output, self._outbox, self._events, self._announcer.mark
        )
        if former := self._channels.get(name):
            former.retire()
            channel.online = former.online
        self._channels[name] = channel
        return channel

    def detach(self, name: str) -> None:
        if channel := self._channels.pop(name, None):
            channel.retire()
            self._outbox.withdraw(self._topics.availability(name))
            self._announcer.mark(name)

    def reconfigure(self, mqtt: MqttSettings, homeassistant: HomeAssistantSettings) -> None:
        if (mqtt.output, homeassistant) != (self._mqtt.output, self._homeassistant):
            self._announcer.configure(homeassistant, mqtt.output == "json")
        for channel in self._channels.values():
            channel.set_output(mqtt.output)
        self._mqtt, self._homeassistant = mqtt, homeassistant
        self._events.cap = mqtt.event_store_mb * _MEGABYTE
        self._stats_due.set()
        self._connection.reconfigure(mqtt)

    async def __aenter__(self) -> Self:
        await self._inventory.load()
        self._keeping = asyncio.create_task(self._events.keep())
        self._recording = asyncio.create_task(self._inventory.keep())
        self._connecting = asyncio.create_task(self._connection.run())
        return self

    async def __aexit__(self, *_: object) -> None:
        self._connection.stop()
        try:
            await self._connecting
        finally:
            self._events.close()
            self._inventory.close()
            await asyncio.gather(self._keeping, self._recording)

    def _receive(self, topic: str, payload: bytes, retained: bool) -> None:
        match self._topics.levels(topic):
            case [name, point, "set"]:
                if (channel := self._channels.get(name)) and channel.device:
                    channel.device.command(point, payload, retained)
                else:
                    error = CommandError(
                        Code.UNKNOWN_POINT, f'there is no device "{name}"', **_id_of(payload)
                    )
                    self._outbox.result(self._topics.result(name, point), error.result())
            case [name, point, "get"]:
                if not retained and (channel := self._channels.get(name)) and channel.device:
                    channel.device.refresh(point)
            case _:
                self._announcer.receive(topic, payload, retained)

    async def _serve(self, session: Session) -> None:
        await race(self._work(session), self._flush_on_leaving())
        topics = [self._topics.availability(name) for name in self._channels]
        async with asyncio.timeout(GOODBYE_TIME):
            await session.deliver([presence(topic, False) for topic in (*topics, self._topics.status)])

    async def _work(self, session: Session) -> None:
        # Whoever sees a state may send a command, so subscribing comes first.
        subscribed = await self._subscribe(session)
        announced = asyncio.Event()

        def restate() -> None:
            for name, channel in self._channels.items():
                # After a crash the broker still says `online`, which would vouch for stale states.
                if channel.online is None and name in self._inventory.inherited:
                    channel.availability(False)
                channel.republish()
            self._publish_stats()
            self._outbox.presence(self._topics.status, True)
            announced.set()

        async def send_states() -> None:
            await announced.wait()
            await race(self._outbox.send_states(session), self._report())

        await race(
            self._outbox.send_results(session),
            self._events.send(session),
            self._announcer.run(session, restate),
            send_states(),
            *([] if subscribed else [self._resubscribe(session)]),
        )

    async def _subscribe(self, session: Session) -> bool:
        refused = await session.listen(self._topics.command("+", "+"), self._topics.refresh("+", "+"))
        if refused:
            self._refusal.start(
                f"the broker refused the subscription to {' and '.join(refused)}; check its ACL"
            )
        else:
            self._refusal.end("the broker has accepted the subscription")
        return not refused

    async def _resubscribe(self, session: Session) -> None:
        """States are worth publishing even while commands cannot be heard."""
        delay = _FIRST_RESUBSCRIBE
        while self._refusal.active:
            await asyncio.sleep(delay)
            await self._subscribe(session)
            delay = min(2 * delay, _LONGEST_RESUBSCRIBE)
        await asyncio.Event().wait()

    async def _flush_on_leaving(self) -> None:
        await self._connection.leaving.wait()
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(FLUSH_TIME):
                while not (self._announcer.idle and self._outbox.idle and self._events.idle):
                    await asyncio.sleep(0.005)

    async def _report(self) -> None:
        while True:
            self._stats_due.clear()
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(self._mqtt.stats_interval):
                    await self._stats_due.wait()
            self._publish_stats()

    def _publish_stats(self) -> None:
        try:
            payload = json_object(_with_events(self._stats(), self._events.queued(), self._events.dropped))
        except Exception as error:
            self._stats_fault.start(f"cannot be gathered: {error!r}")
        else:
            self._stats_fault.end("gathered again")
            self._outbox.state(self._topics.stats, payload)


def _with_events(stats: dict[str, Any], queued: Counter[str], dropped: Counter[str]) -> dict[str, Any]:
    buses = {name: dict(bus) for name, bus in stats["buses"].items()}
    devices = {name: dict(device) for name, device in stats["devices"].items()}
    totals = {}
    for key, counts in (("events_queued", queued), ("events_dropped", dropped)):
        by_bus: Counter[str] = Counter()
        for name, device in devices.items():
            device[key] = counts[name]
            by_bus[device["bus"]] += counts[name]
        for name, bus in buses.items():
            bus[key] = by_bus[name]
        totals[key] = counts.total()
    return {**stats, "buses": buses, "devices": devices, **totals}


def _id_of(payload: bytes) -> dict[str, object]:
    """A command's `id`, which its result must carry even when no device is there to read it."""
    try:
        return {"id": orjson.loads(payload[:_LONGEST_ENVELOPE])["id"]}
    except (ValueError, LookupError, TypeError):
        return {}
