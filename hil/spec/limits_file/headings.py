"""What a heading of a limits table means."""

import re
from functools import lru_cache
from typing import NamedTuple

from hil.errors import InputError
from hil.spec.tables import column_name
from hil.spec.unit_names import read_unit
from hil.spec.units import tidy

_OURS = ("id", "parameter", "conditions", "min", "typ", "max", "equals", "unit", "source", "kind", "pin", "note")
_MANUAL = {name: name for name in _OURS}
_MANUAL |= {"minimum": "min", "lsl": "min", "maximum": "max", "usl": "max", "typical": "typ", "units": "unit"}
_MANUAL |= {"notes": "note", "pins": "pin"}
_MANUAL |= dict.fromkeys(("condition", "test_conditions", "test_condition"), "conditions")

# The patterns below see a heading in lower case, with only its letters and digits.
# Where several columns could name the check, the earliest of these does.
_IDS = (
    "identifier key testname checkname measurementname name symbol testlabel label testid checkid paramid parameterid "
    "specid limitid testitem itemname test check testtext measurement parametername paramname parameter param "
    "characteristic stepname signalname signal variable metric item step testdescription description "
    "testnumber testno"
)
ID_HEADINGS = _IDS.split()
_FILL = "(?:limits?|lim|lmt|specification|specs?|test|value|val|bound|threshold|expression|allowed|acceptance|pass)"
_LOW, _HIGH = "(?:min|minimum|lo|low|lower|lwr)", "(?:max|maximum|hi|high|upper|upr|up)"
_TOLERANCE = "(?:tol|toler[ae]nces?|toleranz)"
_PLUS, _MINUS = f"(?:plus|pos|positive|{_HIGH})", f"(?:minus|neg|negative|{_LOW})"
_PATTERNS = {
    "min": f"{_FILL}*{_LOW}{_FILL}*|l{_FILL}+|{_LOW}{_TOLERANCE}limit|l(?:l|sl|tl|lm)|untergrenze",
    "max": f"{_FILL}*{_HIGH}{_FILL}*|[uh]{_FILL}+|{_HIGH}{_TOLERANCE}limit|[uh](?:l|sl|tl|lm)|obergrenze",
    "typ": f"(?:typ|typical){_FILL}*",
    "nominal": f"(?:nom|nominal|target|cent(?:er|re)|soll|sollwert|nennwert){_FILL}*",
    "expected": f"expected(?:result|response|text|string)?{_FILL}*",
    "equals": f"(?:equals?|equalto|eq|exact){_FILL}*",
    "tolerance": f"(?:allowed|abs|absolute)?{_TOLERANCE}(?:abs|absolute)?|plusminus",
    "plus": f"{_PLUS}(?:{_TOLERANCE}|dev|deviation)|{_TOLERANCE}{_PLUS}|plus",
    "minus": f"{_MINUS}(?:{_TOLERANCE}|dev|deviation)|{_TOLERANCE}{_MINUS}|minus",
    "limit": "(?:test|spec)?limits?|specs?|specification|(?:acceptance|pass)?criteri(?:a|on)|(?:spec|allowed)range",
    "value": "value",
    "comparison": "comp|comparison(?:type)?|comparator|compare|comptype|compoperator|op|operator",
    "unit": "(?:meas|measurement|eng|engineering|test|limit|base)?units?(?:ofmeasure(?:ment)?)?|uom|einheit",
    "note": "comments?|remarks?",
    "conditions": "(?:test)?conditions?(?:comments|notes)",
}
NUMERIC = ("min", "typ", "max", "nominal", "expected", "value", "tolerance", "plus", "minus", "limit")
# The patterns below see a heading in lower case, with _ between its words.
_LIMIT_LIKE = re.compile(
    r"(?:^|_)(?:min|max|lim|low|high|upper|spec|tol|bound|thresh|guard|margin|accura|deviat|delta|window|range|error"
    r"|allow|ceil|floor|expect|exceed|than|most|least|above|below)"
    r"|(?:min|max|lim|limits?|tol|(?:^|_)(?:lo|hi|[luh][stc]?l))(?:_|\d|$)"
)
_REFERENCE = re.compile(r"(?:^|_)(?:no|number|id|code|bin|page|table|section|ref|reference|rev|revision|version|date)$")
# Columns of numbers that keep the books, or say how to test.
_BOOKKEEPING = re.compile(
    r"(?:^|_)(?:no|nr|num|number|tnum|idx|index|seq|sequence|order|line|row|step|item|id|test|bins?|[sh]bin|softbin|hardbin"
    r"|page|table|figure|section|ref|reference|req|rev|revision|version|date|year|updated|reviewed|ticket|owner|author"
    r"|notes?|footnotes?|comments?|remarks?|description|priority|severity|group|category|class|type|enabled?|active"
    r"|status|result|measured|actual|mean|average|sigma|stdev|cpk?|yield|samples?|retry|retries|repeats?|timeout|delay|wait"
    r"|duration|settle|settling|digits|decimals|precision|format|channel|ch|site|slot|port|pin|address|addr|register"
    r"|temp|temperature|ta|vcc|vdd|vin|supply|load|force|frequency|freq|weight|cost|qty)(?:_|\d|$)"
)


class Heading(NamedTuple):
    text: str  # as written
    role: str = ""  # one of the manual's columns or of _PATTERNS; "" if it has none
    unit: str = ""  # as in `Max (mV)` or `Tol %`
    ours: bool = False  # the manual's own heading, which outranks another for the same role

    @property
    def squashed(self) -> str:
        return _squashed(self.text)

    @property
    def limit_like(self) -> bool:
        return (self.role in NUMERIC and self.role != "value") or bool(_LIMIT_LIKE.search(_words(self.text)))

    @property
    def holds_no_limit(self) -> bool:
        """Whether the heading alone shows that. A user can say so with a # in front."""
        words = _words(self.text)
        if self.text.startswith("#") or self.text.endswith("#"):
            return True
        if _REFERENCE.search(words) and not re.search("min|max|low|high|upper|expect", words):  # not Max code
            return True
        return not self.limit_like and bool(_BOOKKEEPING.search(words))


@lru_cache(maxsize=1024)
def read_heading(text: str) -> Heading:
    plain = tidy(text)
    percent = "%" if "%" in plain else ""
    if role := _MANUAL.get(column_name(text)):
        return Heading(text, role, percent if role in NUMERIC else "", ours=True)
    if plain.startswith("#"):
        return Heading(text)
    if match := re.fullmatch(r"(.+?)\s*[(\[](.*)[)\]]", plain):
        name, inside = match[1], match[2].strip().removeprefix("in ")
        if re.fullmatch(r"(?i)(note )?[0-9]{1,2}|\*+", inside):  # a footnote
            return Heading(text, _role(name))
        if _role(name) in NUMERIC and re.match(r"[A-Za-z%°]", inside) and not _role(plain):
            return Heading(text, _role(name), inside) if _is_unit(inside) else Heading(text)
    if role := _role(plain):
        return Heading(text, role, percent if role in NUMERIC else "")
    for gap in re.finditer(r" in |[ _/,]+", plain):
        name, rest = plain[: gap.start()], plain[gap.end() :]
        if _role(name) in NUMERIC and _is_unit(rest):
            return Heading(text, _role(name), rest)
    return Heading(text)


def _role(text: str) -> str:
    name = _squashed(text)
    if re.fullmatch(f"{_TOLERANCE}?", name):
        if re.search(r"±|\+ ?/? ?-", text):
            return "tolerance"
        if name and "+" in text:
            return "plus"
        if name and "-" in text:
            return "minus"
    return next((role for role, pattern in _PATTERNS.items() if re.fullmatch(pattern, name)), "")


def _is_unit(text: str) -> bool:
    try:
        unit = read_unit(text)
    except InputError:
        return False
    return unit.known and bool(unit.base) and unit.base != "min"  # "Limit min" is no time


def _squashed(text: str) -> str:
    return column_name(text).replace("_", "")


def _words(text: str) -> str:
    return column_name(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text))
