"""How long things take on a serial line."""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Line:
    baudrate: int
    character_bits: int = 10  # start, data, parity and stop bits

    def time(self, characters: float) -> float:
        return characters * self.character_bits / self.baudrate

    @property
    def silence(self) -> float:
        """The least pause between frames."""
        return 0.00175 if self.baudrate > 19200 else self.time(3.5)
