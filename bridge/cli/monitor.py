"""`modbus-bridge monitor`: a bus's frames in words, until Ctrl-C. It never sends."""

import argparse
from dataclasses import asdict
from datetime import datetime

from bridge import eventloop
from bridge.cli.output import print_json
from bridge.cli.target import add_bus_flags, find_bus, flag_type, positive
from bridge.commissioning.monitor import monitor
from bridge.commissioning.session import until_stopped
from bridge.documents.fields import parse_duration
from bridge.messages import iso_time
from bridge.modbus.trace import Traced


@flag_type
def _duration(text: str) -> float:
    if (seconds := parse_duration(text)) <= 0:
        raise ValueError(f"must be more than 0, not {text}")
    return seconds


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--duration", type=_duration, metavar="TIME", help="stop after this long")
    parser.add_argument("--count", type=positive, metavar="N", help="stop after this many lines")
    add_bus_flags(parser, timeout=None, retries=None, delay=None)


def execute(args: argparse.Namespace) -> int:
    target, show = find_bus(args), _show_json if args.json else _show
    eventloop.run(until_stopped(monitor(target.bus_name, target.bus, show, args.duration, args.count)))
    return 0


def _show(time: float, frame: Traced) -> None:
    print(f"{datetime.fromtimestamp(time):%H:%M:%S.%f}"[:-3], frame.meaning, flush=True)


def _show_json(time: float, frame: Traced) -> None:
    fields = {key: value for key, value in asdict(frame).items() if key != "sent" and value not in (None, [])}
    print_json({"time": iso_time(time), **fields, "raw": frame.raw.hex()})
