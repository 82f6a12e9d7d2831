"""Field types for models read from YAML.

The reader leaves every scalar as text, so the field decides what it means: `010` is ten, `off` can be a
label, and a password of digits keeps its zeros.
"""

import re
from decimal import Decimal
from typing import Annotated

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

_SECONDS = {"ms": Decimal("0.001"), "": 1, "s": 1, "sec": 1, "min": 60, "h": 3600}


class Model(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, use_attribute_docstrings=True)


def parse_integer(value: object) -> int:
    text = str(value).strip().lower()
    if re.fullmatch(r"[+-]?[0-9]{1,20}", text):
        return int(text)
    if match := re.fullmatch(r"(-?)0x([0-9a-f]{1,16})|()([0-9a-f]{1,16})h", text):
        return int("".join(part for part in match.groups() if part), 16)
    raise ValueError(f'"{value}" is not a whole number; write it like 16, 0x10 or 0010H')


def parse_number(value: object) -> Decimal:
    text = str(value).strip()
    if re.fullmatch(r"[+-]?([0-9]{1,40}\.?[0-9]{0,40}|\.[0-9]{1,40})([eE][+-]?[0-9]{1,2})?", text):
        return Decimal(text)
    try:
        return Decimal(parse_integer(text))
    except ValueError:
        raise ValueError(f'"{value}" is not a number; write it like 0.1, with a decimal point') from None


def parse_duration(value: object) -> float:
    match = re.fullmatch(r"([0-9.e+-]+)\s*([a-z]*)", str(value).strip().lower())
    if not match or match[2] not in _SECONDS:
        raise ValueError(f'"{value}" is not a duration; write seconds, or text such as 500ms, 2s or 5min')
    return float(parse_number(match[1]) * _SECONDS[match[2]])


def parse_span(value: object) -> tuple[int, int]:
    """`3` or `8-11`, as its first and last number."""
    parts = list(value) if isinstance(value, tuple) else str(value).split("-")
    if len(parts) not in (1, 2):
        raise ValueError(f'"{value}" is not a number or a range such as 8-11')
    ends = [parse_integer(part) for part in parts]
    return min(ends), max(ends)


def _lower(value: object) -> object:
    return value.strip().lower() if isinstance(value, str) else value


AnyCase = BeforeValidator(_lower)
Integer = Annotated[int, BeforeValidator(parse_integer)]
Number = Annotated[Decimal, BeforeValidator(parse_number)]
Duration = Annotated[float, BeforeValidator(parse_duration), Field(ge=0)]
Span = Annotated[tuple[int, int], BeforeValidator(parse_span)]
Word = Annotated[Integer, Field(ge=0, le=0xFFFF)]
