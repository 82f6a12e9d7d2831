"""The request that is on the line, and what has been heard since it left."""

from dataclasses import dataclass

from bridge.modbus.framing import Frame, Noise, TcpFramer
from bridge.modbus.timing.jobs import Job

_HEADER = TcpFramer.wire_size(0)
_KEPT = 600  # bytes; more than the longest reply in any framing


@dataclass(slots=True)
class Flight:
    job: Job
    transaction: int
    sent_at: float
    plain_reply: Frame | None = None
    heard: bytes = b""  # noise and strays, in order
    strays: tuple[Frame, ...] = ()  # each may be a reply with a fault, or have come unasked
    noise_at: float | None = None
    ambiguous: bool = False  # a frame came that fits it, but could be a late reply or another master's

    def take_plain_reply(self, chunk: bytes, at: float) -> Frame | None:
        """Where transaction ids are believed, a read's reply is known by its first bytes and its length.

        The framer and the sorter would come to the same verdict. Its data is forwarded at once.
        """
        job, request, pdu = self.job, self.job.request, chunk[_HEADER:]
        # An echo has the length of a reply of three bytes, and a tolerance may leave the byte count open.
        if not (len(pdu) == request.reply_size != len(request.pdu) and pdu[:2] == request.reply_head):
            return None
        if job.unit.unasked_sizes or chunk != TcpFramer.encode(request.unit, pdu, self.transaction):
            return None
        if job.forward and not job.future.done():
            job.forward(request.data_of(pdu))
        self.plain_reply = Frame("reply", request.unit, pdu, chunk, self.transaction, at)
        return self.plain_reply

    def hear(self, item: Frame | Noise) -> None:
        self.heard = (self.heard + item.raw)[-_KEPT:]
        if isinstance(item, Noise):
            self.noise_at = self.noise_at or item.at
        elif item.kind == "reply":
            self.strays = (*self.strays[-7:], item)
