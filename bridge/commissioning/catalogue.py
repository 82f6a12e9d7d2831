"""What the shipped profiles say that matters when a unit's own profile is not known."""

import functools
from pathlib import Path

from bridge.config.model import DeviceConfig
from bridge.config.settings import DeviceSettings
from bridge.devices.reads.layout import Layout
from bridge.modbus.planner import Span
from bridge.profiles.loader import find_profile, read_template, shipped_names
from bridge.profiles.point import Point


def model_of(layout: Layout) -> Point | None:
    """The point that tells the device's model, if its profile says what that holds."""
    model = layout.points.get("model")
    return model if model and model.role == "identity" and model.example else None


@functools.cache
def _survey() -> tuple[dict[str, Layout], set[Span]]:
    """The other profiles are read one at a time and dropped: together they would hold megabytes."""
    recognisable: dict[str, Layout] = {}
    avoided: set[Span] = set()
    for name in shipped_names():
        profile = read_template(find_profile(name, Path())).profile
        layout = Layout(DeviceConfig(name, DeviceSettings(bus=""), profile, ()))
        avoided.update(layout.rules().avoid)
        if layout.traits().upload_sizes or model_of(layout):
            recognisable[name] = layout
    return recognisable, avoided


def layouts() -> dict[str, Layout]:
    """Of the devices that a scan may recognise."""
    return _survey()[0]


@functools.cache
def upload_sizes() -> frozenset[int]:
    """The data bytes of every frame that a known device sends unasked."""
    return frozenset(size for layout in layouts().values() for size in layout.traits().upload_sizes)


@functools.cache
def harmless(span: Span) -> bool:
    """Whether no known device minds it being read."""
    return not any(map(span.overlaps, _survey()[1]))
