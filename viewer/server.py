"""The viewer's web application, and serving it on loopback."""

import math
import re
import secrets
import socket
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any
from urllib.parse import parse_qs

import uvicorn
from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.requests import Request
from starlette.responses import HTMLResponse, PlainTextResponse, RedirectResponse, Response
from starlette.routing import Route

from ..analysis import formatting
from ..analysis.report import pages
from ..graph import InputError, Result
from ..tools.io.files import user_path
from . import agent_views, calls_view, list_views, run_view
from .background import Background
from .catalogue import Catalogue
from .folders import kind_of
from .play import actions
from .play import pages as play_pages
from .play.games import Player
from .visits import Page, Visit, address

DEFAULT_PORT, MAX_FORM = 8765, 100_000
TEMPLATES = Path(__file__).parent / "templates"
NO_TOKEN = (
    "Open the whole address, with its token, that `llm-economist view` or `--view` printed in its "
    "terminal."
)
_VIEWS: dict[str, Callable[[Visit], Page]] = {
    "": list_views.listing,
    "compare": list_views.compare,
    "run": run_view.run,
    "worker": agent_views.worker,
    "planner": agent_views.planner,
    "candidate": agent_views.candidate,
    "calls": calls_view.calls,
    "play": play_pages.game,
    "slips": play_pages.slips,
}
_GIVE_THE_ANSWER = ("worker", "candidate", "calls")
"""The views that are closed while a game goes on. Those of the run and the planner show less."""
_ACTIONS = {"start": actions.start, "go-on": actions.go_on, "move": actions.move}
"""All that changes anything."""
_OF_ONE_GAME = ("play", "slips", "move", "go-on")
_FILES = {
    "page.css": pages.TEMPLATES,
    "draw.js": pages.TEMPLATES,
    "viewer.css": TEMPLATES,
    "live.js": TEMPLATES,
    "play.js": TEMPLATES,
}
_OWN_HOST = re.compile(r"(127\.0\.0\.1|localhost|\[::1\])(:\d{1,5})?")
"""With any port, since a tunnel from another machine may change that."""
_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self' 'unsafe-inline'; connect-src "
        "'self'; img-src data: blob:; form-action 'self'; frame-ancestors 'none'; base-uri 'none'"
    ),
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


@cache
def _file(name: str) -> bytes:
    if name == "plotly.js":
        return import_module("plotly.offline").get_plotlyjs().encode()
    return (_FILES[name] / name).read_bytes()


def _is_foreign(request: Request) -> bool:
    """Another site can reach loopback from a browser, by its own name or with its own origin."""
    host = request.headers.get("host", "")
    own_origin = f"http://{host}"
    return not _OWN_HOST.fullmatch(host) or request.headers.get("origin", own_origin) != own_origin


class Viewer:
    """The pages of all that lies under one folder."""

    def __init__(self, root: str | Path, port: int | None = None) -> None:
        """With no port it takes `DEFAULT_PORT`, or any free one if that is in use."""
        if not (folder := user_path(root)).is_dir():
            raise InputError(f"{root} is not a folder. Name one that holds runs.")
        self._catalogue, self._background = Catalogue(folder.resolve()), Background()
        self._socket, self._token = _listen(port), secrets.token_urlsafe(16)
        self.port: int = self._socket.getsockname()[1]
        self.was_opened, self.last_visit = False, -math.inf
        """Whether a browser has come, and when the latest page that it got was asked for."""
        # Cookies are shared between ports, so each viewer's has a name of its own.
        self._cookie = f"llm-economist-{self.port}"
        self._players = set[str]()
        """The tokens of earlier viewers, with which a browser has come back to its game."""
        self._templates = pages.environment(TEMPLATES)
        names: dict[str, Any] = self._templates.globals
        names.update(address=address, number=formatting.number)
        app = Starlette(routes=[Route("/{view:path}", self._respond, methods=["GET", "POST"])])
        settings = {"log_level": "error", "lifespan": "off", "timeout_graceful_shutdown": 1}
        self._server = uvicorn.Server(uvicorn.Config(app, ws="none", **settings))  # pyright: ignore[reportArgumentType]

    @property
    def address(self) -> str:
        """The address to print. Whoever has its token may look and play."""
        return f"http://127.0.0.1:{self.port}/?token={self._token}"

    def serve(self) -> None:
        """Answer requests until `stop` is called, or a signal comes."""
        with self._socket:
            self._server.run([self._socket])

    def stop(self) -> None:
        """End `serve`, from any thread."""
        self._server.should_exit = True

    def _is_token(self, given: str | None) -> bool:
        return secrets.compare_digest((given or "").encode(errors="replace"), self._token.encode())

    def _token_of(self, request: Request, visit: Visit) -> str:
        """The token by which a request is its owner's, or an empty text.

        That is this viewer's, or for a game's own page the token of the viewer that it began in.
        """
        cookie = request.cookies.get(self._cookie, "")
        if self._is_token(cookie) or self._is_token(request.query_params.get("token")):
            return self._token
        with suppress(InputError, LookupError, OSError):
            if visit.view in _OF_ONE_GAME and Player.of(visit.folder).has_token(cookie):
                self._players.add(cookie)
                return cookie
        return cookie if visit.view.startswith("static/") and cookie in self._players else ""

    async def _respond(self, request: Request) -> Response:
        view, began = request.path_params["view"], time.monotonic()
        visit = Visit(view, request.query_params, self._catalogue, self._background)
        visit = replace(visit, token=self._token_of(request, visit))
        if _is_foreign(request) or not visit.token:
            response = PlainTextResponse(NO_TOKEN, 403)
        elif request.method == "POST":
            response = await self._act(request, visit)
        elif view.startswith("static/") and view.removeprefix("static/") in (*_FILES, "plotly.js"):
            kind = "text/css" if view.endswith(".css") else "text/javascript"
            kept = {"Cache-Control": "max-age=3600"} if view.endswith("plotly.js") else {}
            response = Response(_file(view.removeprefix("static/")), 200, kept, kind)
        elif "token" in request.query_params:
            # The token moves into a cookie, and out of the browser's history.
            response = RedirectResponse(
                visit.with_query(token=None) if view in _VIEWS else "/", 303
            )
            self.was_opened = True
            if self._is_token(request.query_params["token"]):
                response.set_cookie(self._cookie, self._token, httponly=True, samesite="lax")
        else:
            self.was_opened = True
            response = await run_in_threadpool(self._show, visit)
            self.last_visit = began
        response.headers.update(_HEADERS)
        response.headers.setdefault("Cache-Control", "no-store")
        return response

    async def _act(self, request: Request, visit: Visit) -> Response:
        body = b""
        async for chunk in request.stream():
            if len(body := body + chunk) > MAX_FORM:
                return self._problem(visit, InputError("That form is too long."), 413)
        try:
            if visit.view not in _ACTIONS:
                raise LookupError("There is no such action.")
            form = parse_qs(body.decode(errors="replace"), keep_blank_values=True)
            return RedirectResponse(await run_in_threadpool(_ACTIONS[visit.view], visit, form), 303)
        except Exception as error:
            return self._problem(visit, error)

    def _show(self, visit: Visit) -> Response:
        try:
            if visit.view not in _VIEWS:
                raise LookupError("There is no such page.")
            if not visit.view and kind_of(visit.folder) == "run":
                is_game = Result(visit.folder).scenario.has_human
                return RedirectResponse(address("play" if is_game else "run", path=visit.path), 303)
            if visit.view in _GIVE_THE_ANSWER and visit.is_hidden(visit.folder):
                return self._page(visit, ("hidden.html.j2", {"title": "Hidden for now", "poll": 0}))
            return self._page(visit, _VIEWS[visit.view](visit))
        except Exception as error:
            return self._problem(visit, error)

    def _page(self, visit: Visit, page: Page, status: int = 200) -> Response:
        template, values = page
        path = visit.query.get("path", ".") if visit.view != "compare" else "."
        common: dict[str, object] = {"path": path, "view": visit.view}
        common["in_run"] = visit.view not in ("", "compare") and template != "new_game.html.j2"
        common["is_game"] = (
            status == 200 and common["in_run"] and Result(visit.folder).scenario.has_human
        )
        above = status == 200 and common["in_run"] and self._catalogue.experiment_of(visit.folder)
        common["experiment"] = above and {
            "kind": kind_of(above),
            "path": self._catalogue.name_of(above),
        }
        common["has_list"] = kind_of(self._catalogue.root) != "run"
        html = self._templates.get_template(template).render(common | values)
        return HTMLResponse(pages.for_page(html), status)

    def _problem(self, visit: Visit, error: Exception, status: int | None = None) -> Response:
        values = {"title": "This cannot be shown", "message": self._catalogue.described(error)}
        status = status or (404 if type(error) is LookupError else 400)
        return self._page(visit, ("problem.html.j2", values | {"poll": 0, "in_run": False}), status)


def _listen(port: int | None) -> socket.socket:
    try:
        return socket.create_server(("127.0.0.1", DEFAULT_PORT if port is None else port))
    except OSError as error:
        if port is None:
            return _listen(0)
        raise InputError(
            f"Cannot listen on port {port} ({error.strerror}). Give another."
        ) from None
