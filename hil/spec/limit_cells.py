"""Read one row's limits from its cells: min and max, a tolerance about a nominal value, or an exact value."""

import math
import re
from decimal import Decimal
from typing import NamedTuple

from hil.errors import InputError
from hil.spec.exact import Equals, read_whole, show
from hil.spec.formula import DIGITS, Formula
from hil.spec.limit_columns import CENTRES, LIMITING, LimitsTable, Line, blank, has_tolerance
from hil.spec.tables import StoredNumber, with_points
from hil.spec.unit_names import Unit, read_unit
from hil.spec.units import NUMBER, PREFIXES, split_quantity, tidy

_WORKBOOK_DIGITS = 15  # a spreadsheet keeps these, and zeroes the rest
_SHARES = {"%": 2, "ppm": 6, "ppb": 9}  # powers of ten
_LARGEST_BARE_TOLERANCE = (
    0.5  # of the nominal value; beyond it, a number with no unit is likelier a percentage or a limit
)
_BOTH_WAYS = r"(?:±|\+ ?/? ?-)"
_SIZE = rf"{NUMBER} ?[^-+/,\d]*?"
_COMPARED = re.compile(r"(<=?|>=?)\s*(.+)")
_WRITE_OUT = "write the min and the max out"


class Sides(NamedTuple):
    unit: Unit
    min: Formula | None
    typ: Formula | None
    max: Formula | None
    equals: Equals | None

    @property
    def hex_digits(self) -> int:
        digits = [side.whole.hex_digits for side in (self.min, self.typ, self.max) if side and side.whole]
        return max([*digits, self.equals.hex_digits if self.equals else 0])


def read_sides(line: Line, table: LimitsTable) -> Sides:
    return _Cells(line, table).sides()


class _Cells:
    def __init__(self, line: Line, table: LimitsTable) -> None:
        self.line, self.table = line, table
        self.unit_text = self._unit_text()
        self.unit = read_unit(self.unit_text)

    def sides(self) -> Sides:
        line = self.line
        if all(blank(line[role]) for role in LIMITING) and not all(
            re.fullmatch("(?i)n/?a", line[s]) for s in ("min", "max")
        ):
            raise InputError("none of min, typ and max is given")
        texts = _spread({side: text for side in ("min", "typ", "max") if (text := self._text(side))})
        if texts.get("typ") and (written := _with_tolerance(texts["typ"])):
            texts["typ"] = written[0]
            self._fill(texts, self._about(*written))
        # A tolerance or a summary of the limits adds nothing to a row that has both its sides written out.
        if not {"min", "max"} <= texts.keys():
            self._fill(texts, self._from_tolerance())
            self._fill(texts, self._from_limit_column())
        equals = self._equals(limited=bool(texts.keys() & {"min", "max"}))
        if not equals and "typ" not in texts and (nominal := self._nominal(limited=bool(texts))):
            texts["typ"] = nominal
        texts = self._compared(texts)
        low, typical, high = (self._side(side, texts.get(side, "")) for side in ("min", "typ", "max"))
        if (lowest := _constant(low)) is not None and (highest := _constant(high)) is not None and lowest > highest:
            raise InputError(f"min {texts['min']} is above max {texts['max']}")
        if equals and (low or high):
            raise InputError("a row has either an equals, or a min and a max")
        return Sides(self.unit, low, typical, high, equals)

    def _unit_text(self) -> str:
        """From the unit column, or else from the headings, or else from the numbers themselves."""
        line = self.line
        filled = [role for role in LIMITING if not blank(line[role])]
        headed = [self.table.heading(role) for role in filled if role not in ("tolerance", "plus", "minus")]
        headed = [heading for heading in headed if heading.unit]
        unit = line["unit"] or (headed[0].unit if headed else "")
        for heading in headed:
            if read_unit(heading.unit)[:2] != read_unit(unit)[:2]:
                raise InputError(f"the column {heading.text!r} is in {heading.unit}, but the row is in {unit}")
        if unit:
            return unit
        numbers = [role for role in filled if role != "equals" and not re.fullmatch("(?i)0x.*", line[role])]
        if not numbers or numbers == ["expected"]:
            return "-"
        if written := self._own_unit([role for role in numbers if role not in ("tolerance", "plus", "minus")]):
            return written
        if "unit" in self.table.columns:
            raise InputError("the unit is empty; write - for a plain number")
        return "-"

    def _own_unit(self, roles: list[str]) -> str:
        """The unit that the numbers carry. A bare number beside a prefixed one could be in either."""
        cells = [re.split(rf"{_BOTH_WAYS}(?<!^.)", tidy(self.line[role]).lstrip("<>=±+/ "))[0] for role in roles]
        found = [parts for cell in cells if (parts := split_quantity(with_points(cell, self.table.mark)))]
        units = [written.split()[-1] if " to " in f" {written}" else written for _, written in found if written]
        units = [unit for unit in units if unit not in PREFIXES and re.fullmatch(r"[^\d.+-]+", unit)]
        if not units:
            return ""
        if any(not written and float(number) for number, written in found) and read_unit(units[0]).exponent:
            raise InputError("the unit is empty, and only some of the numbers have their own")
        return units[0]

    def _text(self, role: str) -> str:
        """A cell of numbers, with decimal points. Empty if it is blank or TBD."""
        cell = self.line[role]
        text = tidy(cell)
        if blank(text) or text.upper().replace(".", "") == "TBD":
            return ""
        _refuse_rounded(cell)
        try:
            return with_points(text, self.table.mark)
        except InputError as error:
            raise InputError(f"{role}: {error}") from None

    def _fill(self, texts: dict[str, str], more: dict[str, str]) -> None:
        for side in more.keys() & texts.keys() - {"typ"}:
            if _constant(self._side(side, texts[side])) != _constant(self._side(side, more[side])):
                raise InputError(f"the {side} is given twice, as {texts[side]} and as {more[side]}")
        for side, text in more.items():
            texts.setdefault(side, text)

    def _side(self, side: str, text: str) -> Formula | None:
        if not text:
            return None
        try:
            if side == "typ" or not (match := _COMPARED.fullmatch(text)):
                return self._formula(text)
            if (match[1][0] == "<") != (side == "max"):
                raise InputError(f"{text!r} points the other way; put it under {'max' if side == 'min' else 'min'}")
            formula = self._formula(match[2])
            return formula if "=" in match[1] else self._just_inside(formula, 1 if side == "min" else -1)
        except InputError as error:
            raise InputError(f"{side}: {error}") from None

    def _formula(self, text: str) -> Formula:
        if re.fullmatch(r"(?i)[-+]?(nan|inf|infinity|none|null|true|false)", text):
            raise InputError(f"{text!r} is not a limit")
        if re.fullmatch(r"\([^()*/+]*[0-9][^()*/+]*\)", text):
            raise InputError(f"{text!r} may be a spreadsheet's negative; write it without brackets, with its sign")
        self._refuse_bare_hex(text)
        formula = Formula(text, self.unit_text)
        if not formula.names and re.search(r"[0-9.][ a-df-zA-DF-Z%]*- *[0-9.]|/.*/", text):
            raise InputError(f"{text!r} looks like a range or a date; put one number in each of min and max")
        if not formula.names and re.search(r"[0-9.][ a-df-zA-DF-Z%]*/ *[-+]", text):
            raise InputError(f"{text!r} looks like two limits; put one number in each of min and max")
        return formula

    def _refuse_bare_hex(self, text: str) -> None:
        if self.unit_text.lower() == "hex" and not text.lower().startswith("0x"):
            raise InputError(f"the unit is hex, so write {text!r} with 0x in front")

    def _just_inside(self, formula: Formula, inwards: int) -> Formula:
        """Limits are inclusive, so `< 5` is the last number below 5."""
        if formula.whole and not formula.whole.ordinary:
            return self._formula(show(formula.whole.value + inwards, formula.whole.hex_digits))
        if formula.constant is None:
            raise InputError(f"a limit is inclusive; write the formula {formula.text!r} without < or >")
        formula.constant, formula.whole = math.nextafter(formula.constant, inwards * math.inf), None
        return formula

    def _nominal(self, limited: bool) -> str:
        """Beside a limit, a column that was not written for us may hold prose."""
        for role in ("nominal", "expected"):
            try:
                if (text := self._text(role)) and (self._formula(text).constant is not None or not limited):
                    return text
            except InputError as error:
                if not limited:
                    raise InputError(f"{self.table.heading(role).text}: {error}") from None
        return ""

    def _from_tolerance(self) -> dict[str, str]:
        if not has_tolerance(self.line):
            for role in ("nominal", "expected"):
                if re.search("[0-9].*[±+]", self.line[role]) and (written := _with_tolerance(self._text(role))):
                    return self._about(*written)
            return {}
        both, plus, minus = (self._tolerance_cell(role) for role in ("tolerance", "plus", "minus"))
        if not (both or plus or minus):
            return {}  # TBD
        if both and (plus or minus):
            raise InputError("the tolerance is given twice")
        if not (centre := next(filter(None, map(self._text, CENTRES)), "")):
            raise InputError(f"a tolerance needs a typical or nominal value; or {_WRITE_OUT}")
        if both:
            return self._about(centre, both)
        if plus.startswith("-") or minus.startswith("+"):
            raise InputError(f"a tolerance has the sign of the other side; {_WRITE_OUT}")
        ends = {"max": plus, "min": minus}
        return {"typ": centre} | {side: self._end(centre, size, side) for side, size in ends.items() if size}

    def _tolerance_cell(self, role: str) -> str:
        """With the heading's unit after each number that has none."""
        text, unit = self._text(role), self.table.heading(role).unit
        if unit:
            return re.sub(rf"({NUMBER})(?=\s*(?:$|[-+/]))", lambda match: f"{match[1]} {unit}", text)
        return text

    def _about(self, centre: str, tolerance: str) -> dict[str, str]:
        if match := re.fullmatch(rf"([-+])\s*({_SIZE})\s*[/,]?\s*([-+])\s*({_SIZE})", tolerance):
            sizes = {match[1]: match[2].strip(), match[3]: match[4].strip()}
            if len(sizes) < 2:
                raise InputError(f"the tolerance {tolerance!r} lies to one side; {_WRITE_OUT}")
            if re.fullmatch(NUMBER, sizes[match[1]]):  # +2/-1 %: the last unit serves both
                sizes[match[1]] += re.sub(f"^{NUMBER}", "", sizes[match[3]])
            low, high = f"-{sizes['-']}", f"+{sizes['+']}"
        elif re.match(rf"(?!{_BOTH_WAYS})[-+]", tolerance):
            raise InputError(f"the tolerance {tolerance!r} has one sign; write ±1 or +1/-0, or {_WRITE_OUT}")
        else:
            low = high = tolerance
        return {"typ": centre, "min": self._end(centre, low, "min"), "max": self._end(centre, high, "max")}

    def _end(self, centre: str, tolerance: str, side: str) -> str:
        """The text of the limit that lies a tolerance from the centre."""
        nominal = self._formula(centre)
        size_text = re.sub(rf"^(?:{_BOTH_WAYS}|[-+])\s*", "", tolerance)
        size = self._size(nominal, size_text, bare=bool(re.fullmatch(NUMBER, tolerance)))
        sign = -1 if side == "min" else 1
        if nominal.whole and not nominal.whole.ordinary:
            return show(nominal.whole.value + sign * int(size), nominal.whole.hex_digits)
        in_row_units = Decimal(1).scaleb(-self.unit.exponent)
        if nominal.constant is None:
            return f"({centre}) {'-' if side == 'min' else '+'} {size * in_row_units:f}"
        return f"{(Decimal(repr(nominal.constant)) + sign * size) * in_row_units:.{DIGITS}g}"

    def _size(self, nominal: Formula, text: str, bare: bool) -> Decimal:
        """A tolerance in base units."""
        number, written = split_quantity(text) or ("", "")
        centre = _constant(nominal)
        if written in _SHARES and not (written == self.unit.base and (centre == 0 or written != "%")):
            if written == self.unit.base:
                raise InputError(f"the tolerance {text!r} may be points, or a share of the value; {_WRITE_OUT}")
            if not centre:
                raise InputError(f"the tolerance {text!r} needs a nominal number that is not 0; {_WRITE_OUT}")
            return abs(Decimal(str(centre)) * Decimal(number)).scaleb(-_SHARES[written])
        try:
            size = self._formula(text).constant
        except InputError as error:
            raise InputError(f"tolerance: {error}") from None
        if size is None or size < 0:
            raise InputError(f"the tolerance {text!r} is not a size; {_WRITE_OUT}")
        if bare and centre and size > _LARGEST_BARE_TOLERANCE * abs(centre):
            raise InputError(f"the tolerance {text} is large for {nominal.text}; add its unit or %, or {_WRITE_OUT}")
        return Decimal(repr(size))

    def _from_limit_column(self) -> dict[str, str]:
        """One cell for the whole limit: `<= 5`, `3.2 to 3.4`, `3.3 ± 2 %` or `±5`."""
        cell = tidy(self.line["limit"])
        if not re.search("[0-9]", cell) or not (text := self._text("limit")):
            return {}
        if match := _COMPARED.fullmatch(text):
            return {"max" if match[1][0] == "<" else "min": text}
        if match := re.fullmatch(r"(?i)(.+) (min|max)\.?|(min|max)\.? (.+)", text):
            return {(match[2] or match[3]).lower(): match[1] or match[4]}
        if re.match(_BOTH_WAYS, text):
            centre = next(filter(None, map(self._text, CENTRES)), "0")
            if _constant(self._formula(centre)) != 0:
                raise InputError(f"{text!r} may be about 0, or about {centre}; {_WRITE_OUT}")
            return _spread({"max": text})
        if written := _with_tolerance(text):
            return self._about(*written)
        if len(ends := re.split(r"\s*(?:\.\.+|…|~)\s*|\s+to\s+", text)) == 2 and all(ends):
            if re.fullmatch(f"[-+]?{NUMBER}", ends[0]):  # 1 to 5 mV: the last unit serves both
                ends[0] += re.sub(f"^[-+]?{NUMBER}", "", ends[1])
            return {"min": ends[0], "max": ends[1]}
        if not blank(self.line["comparison"]):
            return {"limit": text}
        if not re.match(r"[-+=]? ?\.?[0-9]", text):
            return {}  # the name of a document, say
        heading = self.table.heading("limit").text
        raise InputError(
            f"{text!r} in the column {heading!r} does not say which side it is; write <= or >=, or {_WRITE_OUT}"
        )

    def _compared(self, texts: dict[str, str]) -> dict[str, str]:
        """Some testers keep a lone limit under Low, and say in another column which way it goes."""
        code = tidy(self.line["comparison"]).upper()
        if blank(code):
            return texts
        rest = {"typ": texts["typ"]} if "typ" in texts else {}
        ends = [texts[side] for side in ("min", "max", "limit") if side in texts]
        signs = {"GE": ">=", "GT": ">", "LE": "<=", "LT": "<"}
        sign = signs.get(code, code)
        if re.fullmatch("G[ET]L[ET]", code) and {"min", "max"} <= texts.keys():
            return rest | {"min": signs[code[:2]] + texts["min"], "max": signs[code[2:]] + texts["max"]}
        if sign in signs.values() and len(ends) == 1:
            return rest | {"max" if sign[0] == "<" else "min": sign + ends[0]}
        if code in ("EQ", "=", "==") and len(set(ends)) == 1:
            return rest | {"min": ends[0], "max": ends[0]}
        if not ends and (
            code in ("LOG", "NONE", "NO COMPARISON") or (code in ("EQ", "=", "==") and "typ" not in texts)
        ):
            return texts
        raise InputError(f"cannot apply the comparison {code!r} to this row; leave it empty, and {_WRITE_OUT}")

    def _equals(self, limited: bool) -> Equals | None:
        role = "equals" if limited or not blank(self.line["equals"]) else "expected"
        cell = self.line[role]
        if blank(cell) or cell.upper() == "TBD":
            return None
        _refuse_rounded(cell)
        if match := re.fullmatch(r"""(["'])(.*)\1""", cell, re.DOTALL):
            equals = Equals(match[2])
        elif cell.lower() in ("true", "false"):
            equals = Equals(cell.lower() == "true")
        elif (whole := read_whole(tidy(cell))) and not re.match("[-+]?0[0-9]", cell):  # 007 is text
            self._refuse_bare_hex(cell)
            equals = Equals(whole.value, whole.hex_digits)
        elif isinstance(cell, StoredNumber) or re.fullmatch(r"[0-9][.,][0-9]+E\+[0-9]+", cell):
            raise InputError(
                f"{role}: a spreadsheet has made a number of {str(cell)!r}; format the cell as text, or use min and max"
            )
        elif re.match("(?i)0x", cell):
            raise InputError(f"{role}: {cell!r} is not a number in hex; put it in quotes if it is text")
        else:
            self._refuse_bare_hex(cell)
            equals = Equals(str(cell))
        if self.unit.exponent or (self.unit.base and type(equals.value) is not int):
            raise InputError(f"{role}: {str(cell)!r} is exact, but a value in {self.unit_text} needs a min and a max")
        return equals


def _constant(formula: Formula | None) -> float | None:
    if formula is None:
        return None
    return formula.whole.value if formula.whole else formula.constant


def _refuse_rounded(cell: str) -> None:
    if isinstance(cell, StoredNumber) and re.fullmatch(f"-?[0-9]{{{_WORKBOOK_DIGITS + 1},}}", cell):
        raise InputError(
            f"a workbook keeps only {_WORKBOOK_DIGITS} digits of {cell}; format the cell as text, and type it again"
        )


def _with_tolerance(text: str) -> tuple[str, str] | None:
    """The centre and the tolerance of `3.3 ± 2 %` or `5 +0.2/-0.1`."""
    match = re.fullmatch(
        rf"(.*?[^\s(eE±+-])\s*({_BOTH_WAYS}(?<!\+-)(?<!\+ -).+|[-+]\s*{_SIZE}\s*/\s*[-+]\s*{_SIZE})", text
    )
    return (match[1], match[2]) if match else None


def _spread(texts: dict[str, str]) -> dict[str, str]:
    """`±5` as the only limit means -5 to +5. Beside a typical value it could also mean a tolerance about that."""
    both_ways = {side: rest.strip() for side, text in texts.items() for rest in re.findall(r"^(?:±|\+/?-)(.*)", text)}
    texts = texts | both_ways
    if sides := [side for side in ("min", "max") if side in both_ways]:
        size = both_ways[sides[0]]
        if any(side in texts and both_ways.get(side) != size for side in ("min", "max")):
            raise InputError(f"± cannot stand beside another limit; {_WRITE_OUT}")
        try:
            if abs(float(texts.get("typ", "0"))) > float(size):
                raise InputError(f"±{size} does not include the typical value; {_WRITE_OUT}")
        except ValueError:
            pass  # not plain numbers; the formula parser judges them
        texts |= {"min": f"-({size})", "max": size}
    return texts
