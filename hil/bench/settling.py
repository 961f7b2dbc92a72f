"""When the bench will have come to rest after what was last done to it."""

from collections.abc import Callable

from hil.bench.routes import Routes
from hil.spec.clock import Clock
from hil.visa.smu import Smu
from hil.visa.source import Output


class Settling:
    def __init__(self, clock: Clock, routes: Routes, allow_time: Callable[[float], None]) -> None:
        """`allow_time` raises if the part must not stay as it is for so many seconds."""
        self._clock, self._routes, self._allow_time = clock, routes, allow_time
        self._until = 0.0
        self.changes = 0  # how often the circuit may have changed; a proof holds until this moves on
        self._smus: dict[Smu, object] = {}  # those that range themselves, each with the state that it last read in

    def changed(self) -> None:
        self.changes += 1

    def output_moved(self, output: Output) -> None:
        self.changed()
        self._until = max(self._until, self._clock.now() + output.settling)
        if isinstance(output, Smu) and not output.has("range"):
            self._smus.setdefault(output, None)

    def wait_for_outputs(self) -> None:
        self._clock.sleep(self._until - self._clock.now())

    def wait(self) -> None:
        self._allow_time(0.0)
        self._routes.wait()
        self._routes.hands.fit_resistors()
        self.wait_for_outputs()
        for smu, followed in self._smus.items():
            if followed != (state := (self.changes, frozenset(self._routes.closed))):  # a probe is a load too
                self._smus[smu] = state
                smu.follow()

    def wait_longer(self, seconds: float) -> None:
        """The chip goes on by itself meanwhile."""
        self.wait()
        self._allow_time(seconds)
        self._clock.sleep(seconds)
        self.changed()
