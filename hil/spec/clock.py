"""All waiting goes through a clock, so that the simulator can supply a virtual one."""

import time
from typing import Protocol


class Clock(Protocol):
    def now(self) -> float: ...
    def sleep(self, seconds: float, why: str = "settling") -> None: ...


class WallClock:
    def now(self) -> float:
        return time.perf_counter()

    def sleep(self, seconds: float, why: str = "settling") -> None:
        time.sleep(max(seconds, 0.0))
