"""Every value that can be written survives encoding and decoding."""

import random
import struct
from decimal import Decimal

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bridge.messages import CommandError, as_text
from bridge.profiles.codec import Codec
from bridge.profiles.loader import load_profile, shipped_names
from bridge.profiles.point import Point

seeded = settings(derandomize=True, max_examples=200, deadline=None, database=None)
orders = st.sampled_from(["abcd", "cdab", "badc", "dcba"])
integer_types = st.sampled_from(["uint16", "int16", "uint32", "int32", "uint64", "int64"])
scales = st.sampled_from(["1", "0.1", "0.000001", "0.0625", "0.5", "0.3", "1000", "-0.01", "2.5"])
offsets = st.sampled_from(["0", "-50.0625", "273.15", "1000"])


def published(codec, value, current=None):
    """The text on the state topic once `value` is written."""
    return as_text(codec.decode(codec.pack(codec.to_raw(value), current), 0))


def step_count(codec):
    low, high = codec.limits()
    return int((high - low) / codec.step)


@pytest.mark.parametrize("name", shipped_names())
def test_every_writable_point_of_a_shipped_profile_reads_back_as_written(name):
    chance = random.Random(name)
    for key, point in load_profile(name).points.items():
        for decimals in range(4 if point.decimals_from else 1) if point.writable else ():
            codec = Codec(point, decimals)
            current = chance.randbytes(2 * point.count)
            if codec.labels:
                labels = list(codec.labels.values())
                assert [published(codec, label, current) for label in labels] == labels, key
                continue
            (low, high), steps = codec.limits(), step_count(codec)
            for index in (0, steps, *(chance.randint(0, steps) for _ in range(10))):
                value = low + index * codec.step
                assert Decimal(published(codec, value, current)) == value, key
            for outside in (low - codec.step, high + codec.step):
                with pytest.raises(CommandError):
                    codec.to_raw(outside)


@seeded
@given(integer_types, orders, scales, offsets, st.integers(0, 3), st.data())
def test_any_integer_reads_back_as_written(kind, order, scale, offset, decimals, data):
    codec = Codec(Point(address=0, type=kind, order=order, scale=scale, offset=offset), decimals)
    steps = step_count(codec)
    value = codec.limits()[0] + data.draw(st.integers(0, steps) | st.sampled_from([0, steps])) * codec.step
    assert Decimal(published(codec, value)) == value


@seeded
@given(integer_types, orders, st.data())
def test_a_bit_field_reads_back_as_written_and_keeps_every_other_bit(kind, order, data):
    width = int(kind[-2:])
    low, high = sorted(data.draw(st.tuples(*[st.integers(0, width - 1)] * 2)))
    before = data.draw(st.binary(min_size=width // 8, max_size=width // 8))
    least = -(1 << high - low) if kind.startswith("int") and high > low else 0
    number = data.draw(st.integers(least, least + (2 << high - low) - 1))
    field = Codec(Point(address=0, type=kind, order=order, bits=(low, high)))
    value = field.labels[number] if field.labels else Decimal(number)
    assert published(field, value, before) == str(value)
    whole = Codec(Point(address=0, type=f"uint{width}", order=order))
    flipped = whole.unpack(before) ^ whole.unpack(field.pack(field.to_raw(value), before))
    assert flipped & ~((2 << high) - (1 << low)) == 0


@seeded
@given(st.sampled_from([32, 64]), orders, st.data())
def test_any_float_is_published_as_text_that_writes_the_same_bits(width, order, data):
    number = data.draw(st.floats(allow_nan=False, allow_infinity=False, width=width)) + 0.0
    codec = Codec(Point(address=0, type=f"float{width}", order=order))
    registers = codec.pack(number)
    assert codec.pack(codec.to_raw(Decimal(as_text(codec.decode(registers, 0))))) == registers


@seeded
@given(orders, st.sampled_from(["1", "0.001", "10", "-0.1"]), st.decimals(-9999, 9999, places=2))
def test_a_number_of_six_digits_reads_back_from_a_scaled_float32(order, scale, value):
    assert (
        Decimal(published(Codec(Point(address=0, type="float32", order=order, scale=scale)), value)) == value
    )


@seeded
@given(orders, st.text("aZ09 ü€-", min_size=1, max_size=5).filter(lambda text: not text.endswith(" ")))
def test_any_string_reads_back_as_written(order, text):
    assert published(Codec(Point(address=0, type="string", length=8, order=order)), text) == text


@pytest.mark.parametrize("order", ["abcd", "cdab", "badc", "dcba"])
def test_the_order_names_the_bytes_on_the_wire(order):
    (number,) = struct.unpack(">I", b"abcd")
    assert Codec(Point(address=0, type="uint32", order=order)).pack(number) == order.encode()


def test_a_field_has_the_sign_of_its_type():
    codecs = [Codec(Point(address=0, type=kind, bits=(8, 15))) for kind in ("int16", "uint16")]
    assert [codec.decode(b"\xfb\x01", 0) for codec in codecs] == [-5, 251]
