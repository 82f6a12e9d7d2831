"""The names of the topics under `base_topic`."""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Topics:
    base: str

    @property
    def status(self) -> str:
        return f"{self.base}/bridge/status"

    @property
    def stats(self) -> str:
        return f"{self.base}/bridge/stats"

    def availability(self, device: str) -> str:
        return f"{self.base}/{device}/availability"

    def state(self, device: str, point: str) -> str:
        return f"{self.base}/{device}/{point}"

    def json_state(self, device: str) -> str:
        return f"{self.base}/{device}/state"

    def command(self, device: str, point: str) -> str:
        return f"{self.base}/{device}/{point}/set"

    def refresh(self, device: str, point: str) -> str:
        return f"{self.base}/{device}/{point}/get"

    def result(self, device: str, point: str) -> str:
        return f"{self.base}/{device}/{point}/result"

    def event(self, device: str, name: str) -> str:
        return f"{self.base}/{device}/event/{name}"

    def levels(self, topic: str) -> list[str]:
        """A topic's levels below the base; none if it lies elsewhere."""
        return topic[len(self.base) + 1 :].split("/") if topic.startswith(f"{self.base}/") else []
