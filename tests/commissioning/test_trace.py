import random

import pytest

from bridge.modbus.framing import FRAMERS, RtuFramer, TcpFramer
from bridge.modbus.trace import Tracer


def heard(*frames, framer=RtuFramer, pause=0.01, tolerate=()):
    """Frames are a unit, a PDU in hex, and on TCP a transaction id."""
    stream, tracer, lines = framer(tolerate=tolerate), Tracer(tolerate), []
    for index, (unit, pdu, *number) in enumerate(frames):
        for item in (
            stream.feed(framer.encode(unit, bytes.fromhex(pdu), *number), index * pause) + stream.drain()
        ):
            lines.append(tracer.describe(False, item).meaning.partition("  [")[0])
    return lines


def test_a_reply_gets_its_requests_addresses_even_with_an_upload_between_them():
    assert heard((1, "03 0050 0001"), (1, "03 04 0001 0002"), (1, "03 02 0007")) == [
        "unit 1 request read holding 80",
        "unit 1 upload = 1 2",
        "unit 1 reply read holding 80 = 7",
    ]


def test_a_second_reply_is_not_called_an_upload():
    assert (
        heard((1, "03 0050 0001"), (1, "03 02 0007"), (1, "03 02 0007"))[2]
        == "unit 1 unasked read holding = 7"
    )


def test_bits_writes_and_exceptions_are_put_in_words():
    frames = ["01 0000 0003", "01 01 05", "10 000D 0001 02 05E1", "10 000D 0001", "05 0002 FF00", "85 02"]
    assert heard(*((2, pdu) for pdu in frames)) == [
        "unit 2 request read coil 0-2",
        "unit 2 reply read coil 0-2 = 1 0 1",
        "unit 2 request write holding 13 = 1505",
        "unit 2 reply write holding 13",
        "unit 2 request write coil 2 = 1",
        "unit 2 exception 2 (the address does not exist) to write coil 2",
    ]


def test_a_repeated_single_write_is_a_reply_only_if_it_can_be_one():
    def kinds(unit, pause):
        return [line.split()[2] for line in heard(*[(unit, "06 0001 0002")] * 2, pause=pause)]

    assert kinds(1, 0.01) == ["request", "reply"]
    assert kinds(1, 1.0) == kinds(0, 0.01) == ["request", "request"]


def test_overlapping_tcp_requests_are_matched_by_transaction():
    frames = (1, "04 0001 0001", 7), (1, "04 0002 0001", 8), (1, "04 02 000A", 7), (1, "04 02 000B", 8)
    assert heard(*frames, framer=TcpFramer)[2:] == [
        "unit 1 reply read input 1 = 10",
        "unit 1 reply read input 2 = 11",
    ]


@pytest.mark.parametrize(
    ("tolerance", "reply"),
    [
        ("transaction_id", (1, "03 02 0007", 0)),
        ("unit_id", (2, "03 02 0007", 5)),
        ("extra_bytes", (1, "03 03 0007 FF", 5)),
    ],
)
def test_a_reply_with_a_fault_that_is_tolerated_is_a_reply(tolerance, reply):
    lines = heard((1, "03 0050 0001", 5), reply, framer=TcpFramer, tolerate=[tolerance])
    assert lines[1].endswith("reply read holding 80 = 7")


@pytest.mark.parametrize("framing", FRAMERS)
@pytest.mark.parametrize(
    "tolerate", [(), ("extra_bytes",), ("length", "unit_id", "transaction_id", "extra_bytes")]
)
def test_whatever_a_framer_finds_can_be_put_in_words(framing, tolerate):
    rng = random.Random(1)

    def pdu():
        return bytes(
            [rng.choice([1, 2, 3, 4, 5, 6, 15, 16, 0x83]), *rng.choices(range(5), k=rng.randrange(10))]
        )

    lines = heard(*((1, pdu().hex()) for _ in range(3000)), framer=FRAMERS[framing], tolerate=tolerate)
    assert {"request", "reply", "exception"} <= {word for line in lines for word in line.split()}
