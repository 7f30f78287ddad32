"""Serves the page and its state on 127.0.0.1. No route changes anything."""

import asyncio
import re
import socket
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from threading import Thread
from typing import Any

from atp.core.errors import InputError
from atp.core.extras import how_to_install
from atp.live.dashboard.state import DashboardState
from atp.live.runners.base import Runner
from atp.live.sources.base import now
from atp.settings.checks import number

try:
    import uvicorn
    from starlette.applications import Starlette
    from starlette.requests import Request
    from starlette.responses import JSONResponse, PlainTextResponse, Response
    from starlette.routing import Route
except ImportError as error:
    raise InputError(f"The dashboard needs {error.name}. {how_to_install('live')}") from None

_FILES = {
    "/": ("index.html", "text/html"),
    "/page.css": ("page.css", "text/css"),
    "/page.js": ("page.js", "text/javascript"),
    "/charts.js": ("charts.js", "text/javascript"),
}
_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "default-src 'self'; img-src data:; frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}
# A browser slows a hidden tab's timers to one a minute, so such a tab keeps time by /pause.
_PAUSE_SECONDS = 0.5
# An open page is given this long to see that the session has ended.
_LAST_LOOK_SECONDS = 1.5


def _is_ours(request: Request) -> bool:
    """The Host check stops a foreign name that is made to resolve to this machine."""
    host = request.headers.get("host", "")
    is_link = request.url.path == "/" and request.headers.get("sec-fetch-mode") == "navigate"
    return (
        host.rsplit(":", 1)[0] in ("127.0.0.1", "localhost")
        and request.headers.get("origin") in (None, f"http://{host}")
        and (is_link or request.headers.get("sec-fetch-site") in (None, "none", "same-origin"))
    )


def _chosen(request: Request) -> dict[str, list[int]]:
    """`?eeg=0,3` asks for those rows of that input to be drawn."""
    return {
        name: [int(row) for row in re.findall(r"[0-9]{1,5}", rows)]
        for name, rows in request.query_params.items()
    }


def make_app(display: DashboardState) -> Starlette:
    def route(path: str, file: str | None = None, kind: str | None = None) -> Route:
        content = Path(__file__).with_name(file).read_bytes() if file else None

        async def answer(request: Request) -> Response:
            if not _is_ours(request):
                return PlainTextResponse("Open the address that ATP printed.", 403, _HEADERS)
            if path == "/pause":
                await asyncio.sleep(_PAUSE_SECONDS)
                return Response(headers=_HEADERS)
            if content is None:
                return JSONResponse(display.snapshot(_chosen(request)), headers=_HEADERS)
            return Response(content, headers=_HEADERS, media_type=kind)

        return Route(path, answer)

    files = [route(at, *file) for at, file in _FILES.items()]
    app = Starlette(routes=[route("/state"), route("/pause"), *files])
    app.router.redirect_slashes = False
    return app


@contextmanager
def serve(runner: Runner, port: int, model: str = "") -> Iterator[tuple[DashboardState, str]]:
    """Serve the dashboard on a thread. Gives the state to fill, and the page's address."""
    display, port = DashboardState(runner, model), number(0, 65535, whole=True)("--port", port)
    try:
        listener = socket.create_server(("127.0.0.1", port))
    except OSError as error:
        raise InputError(f"Cannot use port {port}: {error.strerror}. Change --port.") from None
    settings: dict[str, Any] = {"lifespan": "off", "ws": "none", "timeout_graceful_shutdown": 1}
    config = uvicorn.Config(make_app(display), log_config=None, log_level="error", **settings)
    config.load()
    server = uvicorn.Server(config)
    thread = Thread(target=server.run, args=([listener],), name="atp-dashboard", daemon=True)
    with listener:
        address = f"http://127.0.0.1:{listener.getsockname()[1]}/"
        thread.start()
        try:
            yield display, address
            if display.has_ended and now() - display.asked < 2 * _LAST_LOOK_SECONDS:
                time.sleep(_LAST_LOOK_SECONDS)
        finally:
            server.should_exit = True
            thread.join(5.0)
