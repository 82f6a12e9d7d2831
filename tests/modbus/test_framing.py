import itertools

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pymodbus.framer import FramerAscii, FramerRTU, FramerSocket
from pymodbus.pdu import DecodePDU

from bridge.modbus.framing import FRAMERS, Frame, Noise, RtuFramer, TcpFramer

seeded = settings(derandomize=True, max_examples=150, deadline=None, database=None)

registers = st.integers(1, 125).flatmap(lambda count: st.binary(min_size=2 * count, max_size=2 * count))
replies = st.one_of(
    st.builds(lambda function, data: bytes([function, len(data)]) + data, st.sampled_from([3, 4]), registers),
    st.builds(lambda data: bytes([1, len(data)]) + data, st.binary(min_size=1, max_size=8)),
    st.builds(
        lambda code, data: bytes([code]) + data,
        st.sampled_from([5, 6, 15, 16]),
        st.binary(min_size=4, max_size=4),
    ),
    st.builds(
        lambda function, code: bytes([function | 0x80, code]), st.sampled_from([3, 16]), st.integers(1, 11)
    ),
)
noises = st.one_of(st.binary(max_size=12), st.sampled_from([b"www.usr.cn", b"\x01\x03\xfa", b":01", b"\r\n"]))
traffic = st.lists(
    st.tuples(noises, st.integers(1, 247), replies, st.integers(0, 0xFFFF)), min_size=1, max_size=5
)


def frames_of(framer, chunks):
    found = [item for chunk in chunks for item in framer.feed(chunk)] + framer.drain()
    assert b"".join(item.raw for item in found) == b"".join(chunks)
    return [(item.unit, item.pdu) for item in found if isinstance(item, Frame)]


def split(stream, cuts):
    return [stream[a:b] for a, b in itertools.pairwise([0, *sorted(cuts), len(stream)]) if a < b]


@pytest.mark.parametrize("framing", FRAMERS)
@seeded
@given(traffic, st.data())
def test_any_split_of_a_noisy_stream_gives_the_same_frames(framing, items, data):
    framer = FRAMERS[framing]
    stream = b"".join(noise + framer.encode(unit, pdu, number) for noise, unit, pdu, number in items)
    cuts = data.draw(st.sets(st.integers(0, len(stream)), max_size=20))
    whole = frames_of(framer(), [stream])
    assert whole == [(unit, pdu) for _, unit, pdu, _ in items]
    assert frames_of(framer(), split(stream, cuts)) == whole
    assert frames_of(framer(), split(stream, range(len(stream)))) == whole


@pytest.mark.parametrize(
    ("framing", "theirs"), [("rtu", FramerRTU), ("tcp", FramerSocket), ("ascii", FramerAscii)]
)
@seeded
@given(st.integers(1, 247), replies, st.integers(0, 0xFFFF))
def test_frames_are_encoded_as_pymodbus_encodes_them(framing, theirs, unit, pdu, number):
    assert FRAMERS[framing].encode(unit, pdu, number) == theirs(DecodePDU(False)).encode(pdu, unit, number)


@pytest.mark.parametrize("framer", [RtuFramer, TcpFramer])
def test_a_frame_inside_another_frames_data_stays_data(framer):
    outer = b"\x03\x20" + framer.encode(1, b"\x03\x02\x12\x34").ljust(32, b"\0")
    stream = framer.encode(1, outer)
    assert frames_of(framer(), split(stream, range(len(stream)))) == [(1, outer)]


@pytest.mark.parametrize("framing", ["rtu", "ascii"])
def test_no_flipped_bit_changes_a_frame(framing):
    pdu = b"\x03\x04\x01\x02\x03\x04"
    good = FRAMERS[framing].encode(1, pdu)
    for bit in range(8 * len(good)):
        bad = (int.from_bytes(good) ^ 1 << bit).to_bytes(len(good))
        assert set(frames_of(FRAMERS[framing](), [bad, good])) == {(1, pdu)}


def test_a_frame_held_up_by_noise_keeps_the_time_that_it_arrived():
    framer = RtuFramer()
    assert (
        framer.feed(b"\x01\x03\xfa", 1.0) + framer.feed(RtuFramer.encode(1, b"\x03\x02\x00\x07"), 2.0) == []
    )
    noise, frame = framer.settle()
    assert isinstance(noise, Noise)
    assert (frame.pdu, frame.at) == (b"\x03\x02\x00\x07", 2.0)


def test_settling_does_not_give_up_on_a_frame_that_is_only_slow():
    framer, raw = RtuFramer(), RtuFramer.encode(1, b"\x03\x02\x00\x07")
    assert framer.feed(raw[:4]) + framer.settle() == []
    assert [frame.raw for frame in framer.feed(raw[4:])] == [raw]
