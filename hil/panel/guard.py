"""Who may use the page. It switches real power, so no other web page in the operator's browser may."""

import socket
from hashlib import sha256
from hmac import compare_digest
from ipaddress import ip_address
from urllib.parse import urlsplit

from starlette.datastructures import MutableHeaders
from starlette.requests import Request
from starlette.responses import PlainTextResponse, RedirectResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from hil.errors import InputError

LOOPBACK = ("127.0.0.1", "::1", "localhost")
_HEADERS = {
    # Reports carry their style and plots inside them. No page may be framed, or a click could be stolen.
    "content-security-policy": "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data:; "
    "frame-ancestors 'none'; base-uri 'none'; form-action 'self'",
    "x-content-type-options": "nosniff",
    "referrer-policy": "same-origin",
    "cache-control": "no-store",
}


def vet_address(host: str, token: str) -> None:
    if host.lower() not in LOOPBACK and not token.strip():
        raise InputError(f"--host {host} needs --token or HIL_STATION_TOKEN: whoever opens the page switches power")


def _digest(text: str) -> str:
    return sha256(text.encode(errors="replace")).hexdigest()


class Guard:
    def __init__(self, app: ASGIApp, host: str, port: int, token: str) -> None:
        vet_address(host, token)
        self._app, self._key = app, token and _digest(token)
        self._cookie = f"hil-{port}"  # browsers keep cookies by host alone
        self._names = {*LOOPBACK, host.lower()}
        self._everywhere = host in ("0.0.0.0", "::", "")
        if self._everywhere:
            self._names |= {socket.gethostname().lower(), socket.getfqdn().lower()}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def sealed(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_HEADERS)
            await send(message)

        await (self._answer(Request(scope)) or self._app)(scope, receive, sealed)

    def _is_ours(self, host: str) -> bool:
        """A foreign name may have been pointed at this PC. A bare address cannot have been."""
        try:
            name = urlsplit(f"//{host}").hostname or ""
            return "@" not in host and (name in self._names or (self._everywhere and bool(ip_address(name))))
        except ValueError:
            return False

    def _answer(self, request: Request) -> Response | None:
        """None lets the request through."""
        headers = request.headers
        if not self._is_ours(host := headers.get("host", "")):
            return PlainTextResponse("This station does not go by that name.", 403)
        if headers.get("origin", f"http://{host}") not in (f"http://{host}", f"https://{host}"):
            return PlainTextResponse("Only the station's own page may ask this.", 403)
        if self._key:
            if request.method == "GET" and compare_digest(_digest(request.query_params.get("token", "")), self._key):
                response = RedirectResponse("/", 303)  # takes the token out of the address bar
                response.set_cookie(self._cookie, self._key, max_age=30 * 86400, httponly=True, samesite="lax")
                return response
            bearer = _digest(headers.get("authorization", "").removeprefix("Bearer "))
            cookie = request.cookies.get(self._cookie, "")
            if not any(compare_digest(given.encode(), self._key.encode()) for given in (bearer, cookie)):
                return PlainTextResponse("This station needs its token: add ?token=... to the address.", 401)
        # A form on another page cannot send this type.
        if request.method == "POST" and headers.get("content-type", "").partition(";")[0] != "application/json":
            return PlainTextResponse("Send JSON.", 415)
        return None
