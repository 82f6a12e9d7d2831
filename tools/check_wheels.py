"""Asks pip whether every runtime dependency, as pinned, installs on a Raspberry Pi without a compiler.

    python tools/check_wheels.py [--arch armv7l] [--extra demo]

Exits 1 if one has neither a wheel for the architecture nor a pure Python one.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
# Raspberry Pi OS 12 and 13: each one's Python, and the minor version of its glibc.
SYSTEMS = {"3.11": 36, "3.13": 41}
MISSING = "MISSING"


class NotFound(Exception):
    """pip has no file that fits."""


def resolve(*arguments: str) -> dict[str, str]:
    """The file that pip would install for each `name==version`."""
    with tempfile.TemporaryDirectory() as target:
        command = [sys.executable, "-m", "pip", "install", "--dry-run", "--ignore-installed", "--quiet"]
        command += ["--disable-pip-version-check", "--target", target, "--report", "-", *arguments]
        done = subprocess.run(command, capture_output=True, text=True)
    if "No matching distribution" in done.stderr:
        raise NotFound(done.stderr)
    if done.returncode:
        sys.exit(done.stderr)
    return {
        "{name}=={version}".format_map(item["metadata"]): item["download_info"]["url"]
        for item in json.loads(done.stdout)["install"]
    }


def dependencies(extras: list[str]) -> list[str]:
    """Direct and indirect. pip judges environment markers by the interpreter that runs it."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    wanted = project["dependencies"] + [
        it for extra in extras for it in project["optional-dependencies"][extra]
    ]
    return sorted(resolve("--constraint", str(ROOT / "constraints.txt"), *wanted), key=str.lower)


def wheels(pins: list[str], arch: str, python: str) -> dict[str, str]:
    tags = ["manylinux2014", *(f"manylinux_2_{minor}" for minor in range(17, SYSTEMS[python] + 1))]
    platforms = [f"--platform={tag}_{arch}" for tag in tags]
    try:
        found = resolve("--no-deps", "--only-binary=:all:", f"--python-version={python}", *platforms, *pins)
    except NotFound:
        if len(pins) == 1:
            return {pins[0]: MISSING}
        half = len(pins) // 2  # pip stops at the first that it lacks
        return wheels(pins[:half], arch, python) | wheels(pins[half:], arch, python)
    return {pin: "pure Python" if "-none-any.whl" in url else f"{arch} wheel" for pin, url in found.items()}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--arch", default="aarch64", help="as wheels name it (default: aarch64)")
    parser.add_argument("--extra", action="append", default=[], choices=["demo"], help="check this extra too")
    args = parser.parse_args()
    try:
        pins = dependencies(args.extra)
    except NotFound as error:
        sys.exit(f"pip cannot find the dependencies even for this machine:\n{error}")
    columns = [wheels(pins, args.arch, python) for python in SYSTEMS]
    rows = [["", *(f"Python {python}" for python in SYSTEMS)]]
    rows += [[pin, *(column[pin] for column in columns)] for pin in pins]
    for pin, *cells in rows:
        print(f"{pin:<30}{''.join(f'{cell:<16}' for cell in cells)}".rstrip())
    return int(any(MISSING in row for row in rows))


if __name__ == "__main__":
    sys.exit(main())
