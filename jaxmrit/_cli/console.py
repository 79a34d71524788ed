"""Standard error: notes and failures."""

import sys


class Console:
    """Holds notes back until the input has proved usable, so that a failure is a single line."""

    def __init__(self) -> None:
        self._held: list[str] | None = []

    def note(self, message: str) -> None:
        if self._held is None:
            self.say(f"note: {message}")
        else:
            self._held.append(message)

    def release(self) -> None:
        held, self._held = self._held or [], None
        for message in dict.fromkeys(held):
            self.note(message)

    def say(self, message: str) -> None:
        line = "".join(c if c.isprintable() else " " for c in message)
        print(line, file=sys.stderr, flush=True)

    def fail(self, message: str) -> None:
        self.say(f"jaxmrit: {message}")
