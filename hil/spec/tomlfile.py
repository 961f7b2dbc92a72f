"""Read a TOML file into a pydantic model, with one plain message for the first mistake."""

import tomllib
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from hil.errors import InputError
from hil.spec.reading import number
from hil.spec.tables import read_text

FORMAT = 1


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", arbitrary_types_allowed=True, defer_build=True)


class Document(Section):
    format: int = FORMAT
    path: Path = Path()

    def mistake(self, key: str, cause: str) -> InputError:
        return InputError(f"{self.path}, key {key}: {cause}")


def parsed(parse: Callable[[Any], Any]) -> BeforeValidator:
    def validate(value: Any) -> Any:
        try:
            if isinstance(value, bool) or not isinstance(value, str | int | float):
                raise InputError(f"{value!r} should be a text or a number")
            return parse(value)
        except InputError as error:
            raise ValueError(str(error)) from None

    return BeforeValidator(validate)


Volts = Annotated[float, parsed(lambda value: number(value, "V"))]
Amps = Annotated[float, parsed(lambda value: number(value, "A")), Field(gt=0)]
Ohms = Annotated[float, parsed(lambda value: number(value, "ohm")), Field(gt=0)]
Seconds = Annotated[float, parsed(lambda value: number(value, "s")), Field(ge=0)]
Hertz = Annotated[float, parsed(lambda value: number(value, "Hz")), Field(gt=0)]
Celsius = Annotated[float, parsed(lambda value: number(value, "degC"))]

D = TypeVar("D", bound=Document)


def read_toml(path: Path) -> dict[str, Any]:
    text = read_text(path, 1_000_000)
    try:
        data = tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        hint = "; use straight quotes" if set(text) & set("“”‘’") else ""
        raise InputError(f"{path}: not valid TOML: {error}{hint}") from None
    if data.get("format", FORMAT) != FORMAT:
        raise InputError(f"{path}, key format: this hil reads format {FORMAT}, not {data['format']!r}")
    return data


def validated(model: type[D], path: Path, data: dict[str, Any], hidden: str = "") -> D:
    """`hidden` names a key that the file itself does not show."""
    try:
        return model.model_validate(data | {"path": path})
    except ValidationError as failure:
        errors = failure.errors()
        # A mistyped key shows as both unknown and missing, and the unknown one is what the user wrote.
        error = next((e for e in errors if e["type"] == "extra_forbidden"), errors[0])
        key = ".".join(str(part + 1 if isinstance(part, int) else part) for part in error["loc"] if part != hidden)
        cause = {"extra_forbidden": "unknown key", "missing": "missing"}.get(error["type"], error["msg"])
        raise InputError(f"{path}, key {key}: {cause.removeprefix('Value error, ')}") from None
