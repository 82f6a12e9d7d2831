"""The replies that one unit still owes, on a framing with no transaction ids.

1. A request that timed out is a debt: its reply may still come, and looks like any other of its shape.
2. While a debt stands, no other request of that shape is sent. A repeat of the same read may be, since
   either reply answers it.
3. A debt ends when its reply comes, or a window after the timeout.
4. A unit that has said nothing since may only be stalled, with our requests queued. Its debts do not end,
   and their window starts again when it speaks. Until then a reply that fits a debt is not believed.
"""

from dataclasses import dataclass

from bridge.modbus.pdu import EXCEPTION_BIT, Request


@dataclass(slots=True)
class _Debt:
    request: Request | None  # None when different requests share the shape
    count: int = 0
    until: float = 0.0
    contested: bool = False  # another request waits for it to end


class LateReplies:
    def __init__(self, window: float) -> None:
        self._window = window
        self._debts: dict[bytes, _Debt] = {}
        self._silent = False

    def __bool__(self) -> bool:
        return bool(self._debts)

    @property
    def until(self) -> float:
        """When the last debt ends."""
        return max((debt.until for debt in self._debts.values()), default=0.0)

    def owe(self, request: Request, now: float, silent: bool, window: float | None = None) -> None:
        self._expire(now)
        debt = self._debts.setdefault(request.reply_head, _Debt(request))
        if debt.request != request:
            debt.request = None
        debt.count += 1
        debt.until = max(debt.until, now + (self._window if window is None else window))
        self._silent |= silent

    def held_until(self, request: Request, now: float, *, retry: bool, routine: bool) -> float:
        """When `request` may be sent. A `routine` one is a poll, which a slightly old reply serves."""
        debt = self._debts.get(request.reply_head)
        if debt is None or now >= debt.until:
            return now
        if debt.request == request and (retry or routine):
            # Each repeat prolongs the debt a little, so they stop in time for whoever waits.
            if retry or not debt.contested or now < debt.until - self._window / 4:
                return now
        else:
            debt.contested = True
        return debt.until

    def clear_at(self, function: int, now: float) -> float:
        """When no exception to `function` is owed."""
        debts = [debt for head, debt in self._debts.items() if head[0] == function]
        for debt in debts:
            debt.contested = True
        return max([now, *(debt.until for debt in debts)])

    def claims(self, pdu: bytes, answers: Request | None, now: float, lag: float) -> bool:
        """Whether a frame may be a late reply, and so is no answer to the request in flight.

        `answers` is that request, if the frame fits it. `lag` is how long the unit takes to answer.
        """
        self._expire(now)
        if self._silent:
            self._silent = False
            for debt in self._debts.values():
                debt.until = now + self._window
        refusal = pdu[0] & EXCEPTION_BIT
        heads = [
            head
            for head in self._debts
            if (head[0] == pdu[0] ^ EXCEPTION_BIT if refusal else pdu.startswith(head))
        ]
        if not heads:
            return False
        debt = self._debts[heads[0]]
        if len(heads) == 1 and answers is not None and debt.request == answers:
            # If this was the old reply, the one to the repeat is still to come.
            debt.until = max(debt.until, now + lag)
            return False
        # A frame pays a debt only if it can be nothing else.
        if len(heads) == 1 and answers is None:
            debt.count -= 1
            if not debt.count:
                del self._debts[heads[0]]
        return True

    def _expire(self, now: float) -> None:
        if not self._silent:
            self._debts = {head: debt for head, debt in self._debts.items() if now < debt.until}
