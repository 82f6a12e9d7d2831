"""Errors that end a command, and faults that are logged once however long they last."""

import logging


class BadInput(Exception):
    """Bad arguments or a bad file. The text is for the user; the exit code is 2."""


class Failure(Exception):
    """A command could not do its job. The text is for the user; the exit code is 1."""


class Fault:
    """A lasting condition of `subject`: logged when it starts, when its cause changes, and when it ends."""

    def __init__(self, log: logging.Logger, subject: str) -> None:
        self._log = log
        self._subject = subject
        self._cause: str | None = None

    @property
    def active(self) -> bool:
        return self._cause is not None

    def start(self, cause: str) -> None:
        if cause != self._cause:
            self._cause = cause
            self._log.warning("%s: %s", self._subject, cause)

    def end(self, news: str) -> None:
        if self._cause is not None:
            self._cause = None
            self._log.info("%s: %s", self._subject, news)
