"""An MQTT client that records what it sees, and plays the user."""

import asyncio
import contextlib
import json
import socket
import uuid
from collections import defaultdict
from typing import NamedTuple

import aiomqtt

from tests.support.waiting import until


class Message(NamedTuple):
    topic: str
    text: str
    retained: bool  # it came from the broker's store, on subscribing
    qos: int


class Watcher:
    """`async with Watcher(port) as watcher`. It does not reconnect: after a broker restart, `reconnect()`.

    `options` go to `aiomqtt.Client`.
    """

    def __init__(self, port, subscribe="#", **options):
        self.messages = []
        self._by_topic = defaultdict(list)
        self._port = port
        self._subscribe = subscribe
        self._options = options

    async def __aenter__(self):
        self._client = aiomqtt.Client(
            "127.0.0.1",
            self._port,
            identifier=f"watcher-{uuid.uuid4().hex[:12]}",
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
            timeout=30,
            **self._options,
        )
        self._client.pending_calls_threshold = 100_000
        await self._client.__aenter__()
        self._reader = asyncio.create_task(self._record())
        await self._client.subscribe(self._subscribe, qos=1)
        return self

    async def __aexit__(self, *_):
        with contextlib.suppress(aiomqtt.MqttError):
            await self._client.__aexit__(None, None, None)
        self._reader.cancel()
        await asyncio.wait([self._reader])

    async def reconnect(self):
        """Connects afresh, forgetting what it saw."""
        await self.__aexit__()
        self.clear()
        await self.__aenter__()

    async def _record(self):
        with contextlib.suppress(aiomqtt.MqttError):
            async for raw in self._client.messages:
                text = raw.payload.decode(errors="replace")
                self.messages.append(Message(raw.topic.value, text, bool(raw.retain), raw.qos))
                self._by_topic[raw.topic.value].append(text)

    def clear(self):
        self.messages.clear()
        self._by_topic.clear()

    def texts(self, topic):
        """Every payload seen on a topic, oldest first."""
        return list(self._by_topic.get(topic, ()))

    def objects(self, topic):
        """The same, parsed as JSON."""
        return [json.loads(text) for text in self.texts(topic) if text]

    def latest(self, topic):
        texts = self._by_topic.get(topic)
        return texts[-1] if texts else None

    async def wait(self, topic, expected=None, timeout=20):
        """Waits until a topic's latest payload is `expected` (a text, a predicate or any); returns it."""

        def arrived():
            text = self.latest(topic)
            return text is not None and (expected(text) if callable(expected) else expected in (None, text))

        try:
            await until(arrived, timeout)
        except AssertionError:
            raise AssertionError(f"{topic}: wanted {expected!r}, last saw {self.texts(topic)[-5:]}") from None
        return self.latest(topic)

    async def wait_json(self, topic, condition=lambda _: True, timeout=20):
        """Waits until a topic's latest payload is JSON that meets `condition`, and returns it parsed."""
        return json.loads(await self.wait(topic, lambda text: text and condition(json.loads(text)), timeout))

    async def wait_count(self, topic, count, timeout=20):
        """Waits for at least `count` messages on a topic, and returns their payloads."""
        await self.wait(topic, lambda _: len(self._by_topic[topic]) >= count, timeout)
        return self.texts(topic)

    async def publish(self, topic, payload="", retain=False, qos=1):
        """A dict or list goes as JSON."""
        if isinstance(payload, dict | list):
            payload = json.dumps(payload)
        await self._client.publish(topic, payload, qos=qos, retain=retain)

    async def command(self, topic, payload, timeout=20):
        """Publishes to a point's `/set` (given with or without that ending), and returns the next result."""
        point = topic.removesuffix("/set")
        seen = len(self.texts(f"{point}/result"))
        await self.publish(f"{point}/set", payload)
        return json.loads((await self.wait_count(f"{point}/result", seen + 1, timeout))[seen])


async def retained(port, **options):
    """What the broker holds now, by topic."""
    async with Watcher(port, **options) as watcher:
        # The broker sends what it has stored before anything that is published later.
        marker = f"marker/{uuid.uuid4().hex}"
        await watcher.publish(marker, "end")
        await watcher.wait(marker)
        return {message.topic: message.text for message in watcher.messages if message.retained}
