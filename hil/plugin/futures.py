"""A pool keeps the exception of its task in a future, and says nothing if nobody asks for the result."""

from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

import pytest


class UnseenFailures:
    """`Future` has no hook for this, so its three methods are wrapped through `patch`, which can undo that."""

    def __init__(self) -> None:
        self._errors: dict[Future[Any], BaseException] = {}

    def watch(self, patch: pytest.MonkeyPatch) -> None:
        set_exception = Future.set_exception

        def failing(future: Future[Any], exception: BaseException | None) -> None:
            if exception is not None:
                self._errors[future] = exception
            set_exception(future, exception)

        patch.setattr(Future, "set_exception", failing)
        patch.setattr(Future, "result", self._seeing(Future.result))
        patch.setattr(Future, "exception", self._seeing(Future.exception))

    def _seeing(self, ask: Callable[..., Any]) -> Callable[..., Any]:
        def seeing(future: Future[Any], timeout: float | None = None) -> Any:
            try:
                return ask(future, timeout)
            finally:
                self._errors.pop(future, None)

        return seeing

    def take(self) -> list[BaseException]:
        errors, self._errors = self._errors, {}
        return list(errors.values())
