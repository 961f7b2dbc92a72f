"""The page's addresses. No text from a request becomes a path: files are a fixed list, and units go by number."""

import json
import threading
from collections.abc import Awaitable, Callable
from functools import partial
from pathlib import Path

from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.requests import ClientDisconnect, Request
from starlette.responses import HTMLResponse, JSONResponse, PlainTextResponse, Response
from starlette.routing import Route

from hil.errors import HilError, InputError
from hil.panel.state import State
from hil.results.report.unit import unit_page
from hil.results.source import open_results

_FILES = {
    "/": ("index.html", "text/html"),
    "/station.css": ("station.css", "text/css"),
    "/station.js": ("station.js", "text/javascript"),
}
_LONGEST_BODY = 32_000
_LARGEST_KEY = 2**63 - 1  # what SQLite can be asked for
_plotting = threading.Lock()  # matplotlib is for one thread at a time


def _file(name: str, kind: str, _: Request) -> Response:
    return Response((Path(__file__).with_name("static") / name).read_bytes(), media_type=kind)


def _action(act: Callable[..., None], **fields: type) -> Callable[[Request], Awaitable[Response]]:
    """Calls `act` with these fields of the request's JSON object."""

    async def endpoint(request: Request) -> Response:
        body = b""
        try:
            async for chunk in request.stream():
                if len(body := body + chunk) > _LONGEST_BODY:
                    return PlainTextResponse("that is too long", 413)
            given = json.loads(body)
            json.dumps(given, ensure_ascii=False).encode()  # half a surrogate pair is no text
        except (ValueError, RecursionError, ClientDisconnect):
            raise InputError("the request is not valid JSON") from None
        for name, kind in fields.items():
            value = given.get(name) if isinstance(given, dict) else None
            if type(value) is not kind or (isinstance(value, int) and abs(value) > _LARGEST_KEY):
                raise InputError(f"the request needs {name!r} as {'text' if kind is str else 'a whole number'}")
        await run_in_threadpool(act, *(given[name] for name in fields))
        return Response(status_code=204)

    return endpoint


def _refusal(_: Request, error: Exception) -> Response:
    return PlainTextResponse(str(error), 400 if isinstance(error, InputError) else 409)


def make_app(state: State) -> Starlette:
    def report(request: Request) -> Response:
        with _plotting, open_results(state.out) as results:
            units = list(results.units(key=min(request.path_params["key"], _LARGEST_KEY)))
            return HTMLResponse(unit_page(results, units)) if units else PlainTextResponse("no such unit", 404)

    def summary(_: Request) -> Response:
        from hil.results.report.lot_page import as_html
        from hil.results.summary import summarise

        with open_results(state.out) as results:
            return HTMLResponse(as_html(summarise(results, plan=state.plan, lot=state.settings.lot)))

    actions = {
        "scan": _action(state.scan, site=int, serial=str),
        "answer": _action(state.answer, site=int, question=int, text=str),
        "abort": _action(state.abort, site=int),
        "resume": _action(state.resume, site=int),
        "note": _action(state.note, key=int, text=str),
    }
    routes = [
        *(Route(path, partial(_file, *file)) for path, file in _FILES.items()),
        *(Route(f"/api/{name}", endpoint, methods=["POST"]) for name, endpoint in actions.items()),
        Route("/api/state", lambda _: JSONResponse(state.view())),
        Route("/api/history", lambda request: JSONResponse(state.history(request.query_params.get("serial", "")))),
        Route("/report/{key:int}", report),
        Route("/summary", summary),
    ]
    return Starlette(routes=routes, exception_handlers={HilError: _refusal})
