import random

import pytest

from bridge.modbus.framing import TcpFramer
from bridge.modbus.pdu import Table, read_request
from bridge.modbus.replies.flight import Flight
from bridge.modbus.replies.late import LateReplies
from bridge.modbus.replies.matching import as_tolerated, fits
from bridge.modbus.timing.jobs import Job, Policy, Priority
from bridge.modbus.unit import Unit


@pytest.mark.parametrize("tolerance", [None, "unit_id", "length", "extra_bytes"])
def test_a_plain_reply_is_one_that_the_framer_finds_and_that_fits(tolerance):
    rng, tolerated, taken = random.Random(1), frozenset([tolerance]), 0
    for _ in range(3000):
        request = read_request(1, rng.choice(list(Table)), rng.choice([0, 0x300]), rng.randint(1, 30))
        transaction, pdu = (
            rng.randrange(1, 0x10000),
            request.reply_head + rng.randbytes(request.reply_size - 2),
        )
        chunk = bytearray(TcpFramer.encode(1, rng.choice([pdu, pdu, request.pdu]), transaction))
        at = rng.randrange(2 * len(chunk))
        chunk[at : at + rng.randrange(2)] = rng.randbytes(rng.randrange(2))
        request, framer = as_tolerated(request, tolerated), TcpFramer(tolerate=tolerated)
        job = Job(request, Policy(Priority.POLL), Unit(1, LateReplies(1)), future=None, made_at=0)
        if frame := Flight(job, transaction, 0).take_plain_reply(bytes(chunk), 1.0):
            taken += 1
            assert framer.feed(bytes(chunk), 1.0) == [frame]
            assert fits(frame, request, transaction, tolerated) and frame.pdu != request.pdu
    assert taken == 0 if tolerance == "extra_bytes" else taken > 500
