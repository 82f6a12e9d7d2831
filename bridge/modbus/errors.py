"""How a transaction can fail."""


class BusError(Exception):
    pass


class LinkDown(BusError):
    """The link is not open, and the request was not sent."""


class NoReply(BusError):
    """The request was sent, so a write may have taken effect."""


class Refused(BusError):
    """The unit answered with an exception, so nothing was changed."""

    def __init__(self, code: int, text: str, passing: bool) -> None:
        super().__init__(f"{text} (exception {code})")
        self.code = code
        self.passing = passing  # it says nothing against the request itself, as "busy" does


class TooLong(BusError):
    """It was not sent, because it does not fit between uploads and its sender can split it."""

    def __init__(self) -> None:
        super().__init__("the request does not fit between the uploads on this line")
