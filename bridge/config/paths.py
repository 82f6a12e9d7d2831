"""Paths that a config names."""

import contextlib
from pathlib import Path


def resolve(path: Path, base: Path) -> Path:
    """`base` is the config file's folder, so the working directory changes nothing."""
    with contextlib.suppress(RuntimeError, ValueError):  # a container's user may have no home
        path = path.expanduser()
    return (base / path).absolute()
