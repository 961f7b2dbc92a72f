"""Say where in a model's own files a mistake lies."""

import inspect
import reprlib
from contextlib import suppress
from functools import partial
from numbers import Real
from typing import Any

from hil.errors import InputError


class ModelError(InputError):
    """A mistake in a model, whose message names its place."""


def place_of(code: Any) -> str:
    """Where a function or a class is defined, as "file, line N: ". It serves where no traceback leads there."""
    while isinstance(code, partial):
        code = code.func
    if not (inspect.isclass(code) or inspect.isroutine(code)):
        code = type(code)
    with suppress(OSError, TypeError):
        return f"{inspect.getfile(code)}, line {inspect.getsourcelines(code)[1]}: "
    return ""


def wrong_return(function: Any, name: str, given: object, wanted: str) -> ModelError:
    return ModelError(f"{place_of(function)}the model's {name} returned {reprlib.repr(given)}; it must return {wanted}")


def need_function(name: str, given: object) -> None:
    if not callable(given):
        raise TypeError(f"{name} must be a function, not {reprlib.repr(given)}")


def need_numbers(values: dict[str, object]) -> None:
    for name, value in values.items():
        if not isinstance(value, Real):
            raise TypeError(f"{name} must be a number in base units, not {reprlib.repr(value)}")
