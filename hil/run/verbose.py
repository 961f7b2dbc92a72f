"""`hil run -v`: each bench action and its traffic, as they happen. Without the option none of this is in the path."""

import os
import reprlib
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import partial, update_wrapper
from typing import Any

from hil.analysis.waveform import Waveform
from hil.backends.base import Backend
from hil.backends.taps import Log, Tapped
from hil.run.observer import Observer
from hil.run.terminal import printable
from hil.run.unit import Unit
from hil.spec.clock import Clock
from hil.spec.plan import Plan
from hil.spec.reading import Reading

LONGEST = 200  # characters of a message; a recording has the whole of it
_PORTS = ("hil.ftdi.", "hil.bench.", "hil.visa.")  # what the bench hands out from these has actions of its own


class _Brief(reprlib.Repr):
    """Arguments and results, short enough for a line."""

    def __init__(self) -> None:
        super().__init__()
        self.maxstring = self.maxother = LONGEST
        self.maxlist = self.maxtuple = self.maxdict = 16

    def repr1(self, x: Any, level: int) -> str:
        if isinstance(x, Reading):
            return str(x)
        if isinstance(x, Waveform):
            return f"<{len(x.samples)} samples: {x.problem}>" if x.problem else f"<{len(x.samples)} samples>"
        if callable(x) and hasattr(x, "__name__"):
            return str(x.__name__)
        return super().repr1(x, level)


_brief = _Brief().repr


class Commentary(Log, Observer):
    """It is the bench's clock too, so that waits are shown."""

    def __init__(self, plan: Plan, clock: Clock, site: int | None) -> None:
        self._plan, self._clock, self._zero = plan, clock, clock.now()
        self._site = f"site {site} " if site else ""
        self._depth = 0
        self._terminal = os.dup(1)  # pytest points the descriptor itself at its capture while a test runs
        self._encoding = getattr(sys.stdout, "encoding", None) or "utf-8"

    def __del__(self, close: Callable[[int], None] = os.close) -> None:
        close(self._terminal)

    def say(self, text: str) -> None:
        text = printable(text).replace("\n", "\\n")
        if len(text) > LONGEST:
            text = f"{text[:LONGEST]}..."
        line = f"{self._site}{self._clock.now() - self._zero:9.4f} s  {'  ' * self._depth}{text}\n"
        with suppress(OSError, ValueError):  # a closed terminal must not keep the power on
            sys.stdout.flush()  # what the plan has printed comes first
            os.write(self._terminal, line.encode(self._encoding, "backslashreplace"))

    def write(self, who: str, do: str, **details: Any) -> None:
        words = [f"  {who} {do}", details.get("sent", "").rstrip("\r\n")]
        if got := details.get("got"):
            words += ["->", got.rstrip("\r\n")]
        if block := details.get("block"):
            words.append(f"-> {len(block)} bytes")
        if error := details.get("error"):
            words.append(f"-> {error.kind}: {error.text}")
        self.say(" ".join(filter(None, words)))

    def now(self) -> float:
        return self._clock.now()

    def sleep(self, seconds: float, why: str = "settling") -> None:
        if seconds > 0:
            self.say(f"  wait {seconds:.6g} s ({why})")
        self._clock.sleep(seconds, why)

    def act(self, name: str, method: Callable[..., Any], /, *arguments: Any, **keywords: Any) -> Any:
        given = [*map(_brief, arguments), *(f"{key}={_brief(value)}" for key, value in keywords.items())]
        self.say(f"{name}({', '.join(given)})")
        self._depth += 1
        try:
            result = method(*arguments, **keywords)
        except Exception as error:
            self.say(f"raised {type(error).__name__}: {error}")
            raise
        else:
            if result is None or hasattr(result, "__enter__"):
                return result
            if type(result).__module__.startswith(_PORTS):
                return Shown(result, name.rpartition(".")[2], self)
            self.say(f"= {_brief(result)}")
            return result
        finally:
            self._depth -= 1

    def test_started(self, unit: Unit, name: str) -> None:
        if unit.plan is self._plan:
            self.say(f"--- {name} of {unit.record.serial}")

    def follow(self, backend: Backend) -> Backend:
        tapped = Tapped(backend, self)
        tapped.clock = self
        return tapped

    def show(self, bench: object) -> Any:
        return Shown(bench, "bench", self)


class Shown:
    """Stands in for the bench or for one of its ports, and shows each call."""

    def __init__(self, inner: object, name: str, commentary: Commentary) -> None:
        self._inner, self._name, self._commentary = inner, name, commentary

    def __getattr__(self, name: str) -> Any:
        found = getattr(self._inner, name)
        if callable(found) and not name.startswith("_"):
            return update_wrapper(partial(self._commentary.act, f"{self._name}.{name}", found), found)
        return found

    def __dir__(self) -> list[str]:
        return dir(self._inner)
