"""An MQTT broker on loopback, for the demo."""

import socket
from collections.abc import Iterator
from contextlib import contextmanager

from bridge.faults import Failure

HOST = "127.0.0.1"
# The broker's own cap is 20 KB, less than a discovery message or a buffer event.
_MAX_PAYLOAD = 16 * 1024 * 1024


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind((HOST, 0))
        return int(probe.getsockname()[1])


@contextmanager
def embedded_broker(port: int = 0) -> Iterator[int]:
    """Runs an MQTT 3.1.1 broker in a child process, and yields its port. Port 0 takes a free one."""
    try:
        import iotcore
    except ImportError:
        raise Failure(
            "the embedded broker is not installed; install modbus-mqtt-bridge[demo], "
            "or name a broker with --broker HOST:PORT"
        ) from None
    port = port or free_port()
    broker = iotcore.Broker(port=port, listen=HOST, max_payload_size=_MAX_PAYLOAD)
    try:
        broker.start(timeout=30)
    except (OSError, RuntimeError) as error:
        raise Failure(f"the embedded broker cannot start on {HOST}:{port}: {error}") from None
    try:
        yield port
    finally:
        broker.stop()
