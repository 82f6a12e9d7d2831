"""What the event queue and its store share. It stands apart so that SQLite is loaded only when needed."""

from collections import Counter
from typing import NamedTuple


class Event(NamedTuple):
    id: int
    device: str
    topic: str
    payload: bytes


class StoreError(Exception):
    """The store cannot be used at present. The text is for the user."""


class Corrupt(StoreError):
    """The file was set aside, and the store is empty and usable again."""

    def __init__(self, message: str, lost: Counter[str]) -> None:
        super().__init__(message)
        self.lost = lost
