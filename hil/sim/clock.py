"""Virtual time. It moves only when something takes time, and it keeps account of what."""

import heapq
from collections import defaultdict
from collections.abc import Callable
from itertools import count


class Timer:
    def __init__(self, action: Callable[[], object]) -> None:
        self.action: Callable[[], object] | None = action

    def cancel(self) -> None:
        self.action = None

    @property
    def pending(self) -> bool:
        return self.action is not None


class VirtualClock:
    def __init__(self) -> None:
        self.time = 0.0
        self.spent: dict[str, float] = defaultdict(float)
        self._timers: list[tuple[float, int, Timer]] = []
        self._order = count()

    def now(self) -> float:
        return self.time

    def sleep(self, seconds: float, why: str = "settling") -> None:
        self.advance_to(self.time + seconds, why)

    def at(self, time: float, action: Callable[[], object]) -> Timer:
        timer = Timer(action)
        heapq.heappush(self._timers, (time, next(self._order), timer))
        return timer

    def next_event(self) -> float:
        return self._timers[0][0] if self._timers else float("inf")

    def advance_to(self, time: float, why: str) -> None:
        """A timer's action may itself advance the clock, even past `time`."""
        while self._timers and self._timers[0][0] <= time:
            due, _, timer = heapq.heappop(self._timers)
            if action := timer.action:
                timer.action = None
                self._move(due, why)
                action()
        self._move(time, why)

    def _move(self, time: float, why: str) -> None:
        if time > self.time:
            self.spent[why] += time - self.time
            self.time = time
