"""Units as datasheets write them: `Volts`, `uVrms`, `nV/√Hz`, and labels such as `dBm` that convert to nothing."""

import re
from functools import lru_cache
from typing import NamedTuple

from hil.errors import InputError
from hil.spec.units import (
    PREFIXES,
    SI,
    Factor,
    base_unit,
    multiplied_out,
    parse_quantity,
    read_symbol,
    scaled,
    split_quantity,
    tidy,
)

_PREFIX_WORDS = {"femto": "f", "pico": "p", "nano": "n", "micro": "u", "milli": "m", "kilo": "k", "mega": "M"}
_PREFIX_WORDS |= {"giga": "G"}
_WORDS = {"volt": "V", "amp": "A", "ampere": "A", "watt": "W", "second": "s", "sec": "s", "hertz": "Hz"}
_WORDS |= {"farad": "F", "henry": "H", "siemens": "S", "ohm": "ohm"}
_WORD = re.compile(rf"(?:(?i:({'|'.join(_PREFIX_WORDS)}))|([{''.join(PREFIXES)}]))?[ -]?(?i:({'|'.join(_WORDS)})s?)")
_MEASURES = {"rms": "rms", "p-p": "peak to peak", "pp": "peak to peak", "pk-pk": "peak to peak"}
_MEASURES |= {"pkpk": "peak to peak", "pk": "peak", "peak": "peak", "p": "peak", "dc": "", "ac": ""}
_MEASURED = re.compile(rf"(?i)(.+?)[ _(-]*({'|'.join(_MEASURES)})\)?")
_HOURS = ("Ah", "Wh")  # these take a prefix, but are not turned into seconds
_PLAIN_NUMBER = ("none", "n/a", "--", "unitless", "ratio", "bool", "boolean", "text", "string", "hex", "dec", "int")

# Labels that are known, so that a typing mistake can be told from them. The case of these does not matter:
_ANY_CASE = "dBm dBc dBFS dBV dBuV dBmV dBu dBi dBA dBSPL %FS %FSR %RH FS FSR ppb rpm deg degF counts codes bytes UI"
_SPELLINGS = {label.lower(): label for label in _ANY_CASE.split()}
_SPELLINGS |= {"°": "deg", "degree": "deg", "degrees": "deg", "°f": "degF", "kelvin": "K", "°k": "K"}
_SPELLINGS |= {"celsius": "degC", "degreesc": "degC", "degc": "degC", "°c": "degC", "percent": "%", "pct": "%"}
_SPELLINGS |= {"count": "counts", "code": "codes", "byte": "bytes", "lsbs": "LSB", "cycle": "cycles"}
_SPELLINGS |= {"%offs": "%FS", "%offsr": "%FSR"}
_SPELLINGS |= dict.fromkeys(("√hz", "√(hz)", "rthz", "roothz", "sqrthz", "sqrt(hz)", "hz^0.5"), "√Hz")
# And of these it does:
_LABELS = "K mK h min m cm mm um nm g mg kg N Pa hPa kPa MPa bar mbar psi T mT uT rad mrad lx lm cd pC nC uC VA ADC"
_LABELS += " bps kbps Mbps Gbps baud SPS kSPS MSPS"
# Other letters are more often a µ or an Ω in the wrong encoding than a unit.
_LABEL = re.compile(r"[A-Za-z%°√‰][A-Za-z0-9%°√²³^()_. -]{0,23}")

# No chip is tested in megaamperes: these are milli, typed in capitals. And mhz and MOHM could be either.
_NOT_MEGA = re.compile(r"M(?:[AVvWFHSs]|sec|[AW]h)")
_EITHER = re.compile(r"m(?:hz|HZ)|M ?OHM'?S?")
_PER_SECOND = ("MV/s", "MA/s", "MS/s")


class MistypedUnit(InputError):
    """Nearly a unit of ours."""


class Unit(NamedTuple):
    exponent: int  # of ten: -3 for mV
    base: str  # the base unit, or the label
    measure: str = ""  # rms, peak or peak to peak, if the unit says so
    known: bool = True  # False for a label that we have not met

    def refuse_other_measure(self, measure: str) -> None:
        """The ratio of rms to peak depends on the waveform."""
        if self.measure and measure and self.measure != measure:
            raise InputError(f"a value given as {self.measure} cannot be compared with one given as {measure}")


@lru_cache(maxsize=1024)
def read_unit(text: str) -> Unit:
    """What cannot be converted is a label, unless it looks like a unit of ours that was mistyped."""
    text = tidy(text)
    if text.lower() in _PLAIN_NUMBER:
        return Unit(0, "")
    parts = re.split(r"\s*([*/])\s*", text)
    measure = ""
    for index in range(0, len(parts), 2):
        parts[index], found = _without_measure(parts[index])
        measure = measure or found
    symbols = parts[::2]
    if text not in _PER_SECOND:
        for symbol in symbols:
            _refuse_wrong_case(symbol)
    if _respelt(symbols[0]).startswith("dB") and not read_symbol(symbols[0]):
        # dBc/Hz is a level in a bandwidth of one hertz, not a quotient that could be multiplied out.
        return Unit(0, "".join([_respelt(symbols[0]), *parts[1:]]), measure, _known(symbols[0]) is not None)
    factor = multiplied_out("".join(parts), _factor)
    known = text in ("", "-") or all(_known(symbol) for symbol in symbols)
    return Unit(factor.exponent, base_unit(factor), measure, known)


def known_unit(text: str, expected: str = "") -> Unit:
    """A label that we have not met is refused, unless it is the base unit that is expected."""
    unit = read_unit(text)
    if not unit.known and unit.base != expected:
        raise InputError(f"unknown unit {text!r}")
    return unit


@lru_cache(maxsize=4096)
def read_quantity(text: str, expected: str = "") -> tuple[float, str]:
    """As `parse_quantity`, with datasheet units too. They need a space or to be expected, since 10K is a resistor."""
    try:
        return parse_quantity(text)
    except InputError:
        if not (parts := split_quantity(text)) or not parts[1]:
            raise
        unit = known_unit(parts[1], expected)
        if " " not in tidy(text) and unit.base != expected:
            raise
        return scaled(parts[0], unit.exponent), unit.base


def bare_prefix(text: str, unit: Unit) -> int | None:
    """The power of ten that the `k` of `4.7k` means in a row of this unit. None if the text is no such prefix."""
    if text not in PREFIXES or text == unit.base:
        return None
    if unit.exponent:
        raise InputError(f"the prefix {text!r} stands beside a unit that has one too; give the number its whole unit")
    if unit.base in SI:
        _refuse_wrong_case(text + unit.base)
    elif unit.base and text != "k" and unit.base not in ("counts", "cycles"):
        return None  # 2K may be kelvins, and 5m metres
    return PREFIXES[text]


def _respelt(symbol: str) -> str:
    if match := _WORD.fullmatch(symbol):
        prefix = _PREFIX_WORDS[match[1].lower()] if match[1] else match[2] or ""
        return prefix + _WORDS[match[3].lower()]
    return _SPELLINGS.get(symbol.lower().replace(" ", ""), symbol)


def _known(symbol: str) -> Factor | None:
    symbol = _respelt(symbol)
    if factor := read_symbol(symbol):
        return factor
    if symbol[:1] in PREFIXES and symbol[1:] in _HOURS:
        return Factor(PREFIXES[symbol[0]], {symbol[1:]: 1})
    if symbol in _HOURS or symbol in _SPELLINGS.values() or symbol in _LABELS.split():
        return Factor(0, {symbol: 1})
    return None


def _without_measure(symbol: str) -> tuple[str, str]:
    """`mVrms` is mV, measured as rms."""
    if not _known(symbol) and (match := _MEASURED.fullmatch(symbol)) and (_known(match[1]) or _meant(match[1])):
        return match[1], _MEASURES[match[2].lower()]
    return symbol, ""


def _factor(symbol: str) -> Factor:
    if factor := _known(symbol):
        return factor
    if not _LABEL.fullmatch(symbol):
        raise InputError(f"unknown unit {symbol!r}; a label starts with a letter, is short, and is in plain ASCII")
    first = re.split(r"[ (_.√^²³0-9-]", symbol)[0]
    if (factor := _known(first)) and factor.exponent:  # as a label, it would lose its prefix
        raise MistypedUnit(f"unknown unit {symbol!r}; did you mean {first!r}?")
    return Factor(0, {symbol: 1})


def _meant(symbol: str) -> list[str]:
    """Our symbols that differ from this one only in case."""
    typed = _respelt(symbol.lower()).lower()
    ours = (prefix + name for name in (*SI, *_HOURS) for prefix in ("", *PREFIXES) if prefix != "K")
    return [one for one in ours if one.lower() == typed and not _NOT_MEGA.fullmatch(one)]


def _refuse_wrong_case(symbol: str) -> None:
    doubtful = _NOT_MEGA.fullmatch(_respelt(symbol)) or _EITHER.fullmatch(symbol)
    if (doubtful or not _known(symbol)) and (meant := _meant(symbol)):
        raise MistypedUnit(f"case matters in the unit {symbol!r}; did you mean {' or '.join(map(repr, meant))}?")
