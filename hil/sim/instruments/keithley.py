"""What Keithley's touch-screen instruments share: a choice of command language, and their wording of errors."""

from typing import Any, ClassVar

from hil.sim.instruments.base import MAINS, BenchInstrument
from hil.sim.scpi import ScpiError, command, one_of


class Touchscreen(BenchInstrument):
    """Only SCPI is simulated. In any other language all but the common commands are refused."""

    no_error = '0,"No error;0;0 0"'
    colon_before_star = True
    languages: ClassVar[tuple[str, ...]]
    _language = _next_language = "SCPI"

    def restart(self) -> None:
        """Switch it off and on again, which is when a new language takes effect."""
        self._language = self._next_language
        self.errors.clear()
        self.reset()

    def _call(self, header: str, parameters: list[str]) -> Any:
        if self._language != "SCPI" and not header.startswith("*"):
            raise ScpiError(-285, "TSP Syntax error") if self._language == "TSP" else ScpiError(-113)
        return super()._call(header, parameters)

    @command("*LANG")
    def set_language(self, name: str) -> None:
        self._next_language = one_of(*self.languages)(name)

    @command("*LANG?")
    def language(self) -> str:
        return self._language

    @command("SYSTem:LFRequency?")
    def mains(self) -> str:
        return f"{MAINS:.0f}"

    @command("ROUTe:TERMinals?")
    def terminals(self) -> str:
        return "FRON"
