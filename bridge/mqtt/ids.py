"""Ids made from users' names. Home Assistant's history hangs on them, so the scheme must never change."""

import hashlib
import re
from pathlib import Path

# The first level of the bridge's own topics, which no device can have as its name.
BRIDGE = "bridge"

_SPECIAL = re.compile(r"[^A-Za-z0-9_]")


def identifier(*names: str) -> str:
    """Joins names with `-`, writing each byte but letters, digits and `_` as `--` and its hex.

    The names can be read back from the result, so different names never share an id.
    """
    return "-".join(_SPECIAL.sub(_escape, name) for name in names)


def _escape(match: re.Match[str]) -> str:
    return "".join(f"--{byte:02x}" for byte in match[0].encode(errors="surrogatepass"))


def state_file(state_dir: Path, base_topic: str, ending: str) -> Path:
    """A file of this gateway's own, in a folder that others may share."""
    stem = identifier(base_topic)
    if len(stem) > 150:  # file names end at 255 bytes
        stem = f"{stem[:100]}.{hashlib.sha256(stem.encode()).hexdigest()[:32]}"
    return state_dir / f"{stem}.{ending}"
