"""Serve the operator page until a signal comes."""

import socket
import threading
import time
from contextlib import suppress
from pathlib import Path

import uvicorn

from hil.errors import HilError, InputError
from hil.panel.app import make_app
from hil.panel.guard import Guard, vet_address
from hil.panel.state import State
from hil.production.console import Console
from hil.production.reports import reported
from hil.run.run import Run
from hil.run.settings import Settings
from hil.run.terminal import simulated_mark


def _listen(host: str, port: int) -> socket.socket:
    try:
        return socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except (OSError, UnicodeError, TypeError) as error:
        raise InputError(f"cannot serve on {host}, port {port}: {error}; choose another --host or --port") from None


def serve(settings: Settings, folder: Path, host: str, port: int, token: str) -> None:
    vet_address(host, token)
    settings.out = (settings.out or Path("results")).absolute()
    run, console = Run(settings), Console(settings.sites)
    state = State(run, folder, console)
    with _listen(host, port) as listener, suppress(KeyboardInterrupt), reported(run, console):
        port = listener.getsockname()[1]
        app = Guard(make_app(state), host, port, token)
        config = uvicorn.Config(
            app, log_level="error", ws="none", lifespan="off", proxy_headers=False, timeout_graceful_shutdown=2
        )
        server = uvicorn.Server(config)
        # Off the main thread, so that a signal takes the power away before anything else.
        thread = threading.Thread(target=server.run, args=([listener],), daemon=True)
        run.interrupts.install()
        try:
            state.start()
            thread.start()
            name = socket.gethostname() if host in ("0.0.0.0", "::", "") else f"[{host}]" if ":" in host else host
            what = f"{state.plan}{simulated_mark(state.view()['simulated'])}"
            query = "?token=TOKEN" if token else ""
            console.say(f"Operator page for {what}: http://{name}:{port}/{query}")
            console.say("Ctrl-C ends it.")
            while thread.is_alive():
                time.sleep(0.1)
            raise HilError("the web server has stopped")
        finally:
            with run.interrupts.shield():
                state.close()
                server.should_exit = True
                if thread.is_alive():
                    thread.join()
