"""The SDK's own HTTP client, with this program's limits on where it goes and what it reads.

The SDK's aiohttp transport takes half the processor time of its default one, but has no TCP
keep-alive and refuses a header above 8 kB, so it is given a session. That session never holds a
key, since aiohttp copies its headers into a proxy's `CONNECT`.
"""

import json
import socket
import ssl
from collections.abc import AsyncIterator, Callable, Collection
from contextlib import suppress
from functools import partial
from importlib import import_module
from typing import TYPE_CHECKING, Any
from urllib.parse import urljoin, urlsplit
from urllib.request import proxy_bypass
from weakref import WeakSet

import aiohttp
import openai

from ....tools.errors import InputError
from ...failures import Misrouted, OversizedReply
from ...loop import after_fork
from .origins import is_loopback, origin_of
from .secrecy import without_secrets, without_sent_secrets

MAX_BODY = 4_000_000
_TIMEOUTS = (30, None, None, None)
"""The seconds to connect. The asker limits the time of a whole call."""
_MAX_HEADER = 100_000
_IDLE_SECONDS = 3
"""Servers close idle connections after five, and a closing one resets the call that takes it."""
_LOOPBACK = ("127.0.0.1", "[::1]", "0.0.0.0", "localhost", "*.localhost")
_KEEP_ALIVE = {"TCP_KEEPIDLE": 60, "TCP_KEEPALIVE": 60, "TCP_KEEPINTVL": 10, "TCP_KEEPCNT": 3}
"""As `ChatOpenAI` sets them, so that a NAT does not drop a long call. Systems have some of them."""


def _socket(address: tuple[Any, ...]) -> socket.socket:
    made = socket.socket(*address[:3])
    made.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
    for option, value in _KEEP_ALIVE.items():
        with suppress(AttributeError, OSError):
            made.setsockopt(socket.IPPROTO_TCP, getattr(socket, option), value)
    return made


def _socks_connector(proxy: Any) -> Callable[..., aiohttp.TCPConnector]:
    try:
        socks = import_module("aiohttp_socks")
    except ImportError:
        raise Misrouted(
            "A SOCKS proxy needs the package aiohttp-socks: run `pip install aiohttp-socks`."
        ) from None
    user, password = proxy.auth or (None, None)
    login = {"username": user, "password": password}
    place = {"host": proxy.url.host, "port": proxy.url.port or 1080}
    return partial(socks.ProxyConnector, **place, **login, rdns=True)


if TYPE_CHECKING:
    _SdkClient = openai.DefaultAioHttpClient
else:
    _SdkClient = object


class HttpClient(_SdkClient):
    """The client of one model, which belongs to the event loop that first uses it.

    Each SDK accepts only its own class of client, so `http_client` mixes this one into that.
    """

    def __init__(self, url: str, concurrency: int, withheld: Collection[str]) -> None:
        """`url` is empty if only the SDK knows it. No request carries what is `withheld`."""
        self.proxy = ""
        """The host and port of the proxy, once a request has gone to one."""
        self._concurrency, self._withheld = concurrency, withheld
        self._latest: Any = None
        self._transports: list[Any] = []
        _clients.add(self)
        parts = urlsplit(url)
        is_direct = is_loopback(url) or proxy_bypass(parts.netloc)
        # A plain connection needs no list of issuers, which takes time to load.
        verify = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT) if parts.scheme == "http" else True
        try:
            super().__init__(
                timeout=_TIMEOUTS,
                # A client that is given its transport does not read the proxies' variables.
                transport=self._init_transport(verify=verify) if is_direct else None,
                mounts={f"all://{host}": None for host in _LOOPBACK},
                event_hooks={"request": [self._withhold], "response": [self._check]},
            )
        except OSError as error:
            raise InputError(
                f"Cannot read the trusted certificates ({error.strerror}). Mend or unset "
                "SSL_CERT_FILE and SSL_CERT_DIR."
            ) from None
        except Exception as error:  # its text would quote a URL, or the piece of a password in one
            if not isinstance(error, ValueError) and type(error).__name__ != "InvalidURL":
                raise
            raise InputError(
                "HTTPS_PROXY, HTTP_PROXY, ALL_PROXY or NO_PROXY cannot be read. A proxy is written "
                "as http://host:port or socks5://host:port, with any password percent-encoded."
            ) from None

    # The library makes its transports in these two methods, and has no other way to give them
    # a session with keep-alive and room for long headers.
    def _init_transport(self, *arguments: Any, **options: Any) -> Any:
        return options.get("transport") or self._with_session(
            super()._init_transport(*arguments, **options)
        )

    def _init_proxy_transport(self, *arguments: Any, **options: Any) -> Any:
        return self._with_session(super()._init_proxy_transport(*arguments, **options))

    def _with_session(self, transport: Any) -> Any:
        transport.client = partial(self._session, transport, transport.proxy)
        self._transports.append((transport, transport.client))
        return transport

    def leave_sessions(self) -> None:
        """In a forked process, start new sessions. The old ones' sockets are still the parent's."""
        for transport, new_session in self._transports:
            _parents_sessions.append(transport.client)
            transport.client = new_session

    @property
    def latest_request(self) -> dict[str, Any]:
        """The path and the fields of the latest request that was answered, as it really went."""
        if self._latest is None:
            return {}
        return {"api": self._latest.url.path, **json.loads(self._latest.read())}

    def _session(self, transport: Any, proxy: Any) -> aiohttp.ClientSession:
        """It must hold no key, since aiohttp copies a session's headers into a proxy's CONNECT."""
        connector = aiohttp.TCPConnector
        if proxy:
            self.proxy = proxy.url.netloc.decode()
            if proxy.url.scheme.startswith("socks"):
                connector, transport.proxy = _socks_connector(proxy), None
        return aiohttp.ClientSession(
            connector=connector(
                limit=self._concurrency,
                keepalive_timeout=_IDLE_SECONDS,
                ssl=transport.ssl_context,
                socket_factory=_socket,
            ),
            cookie_jar=aiohttp.DummyCookieJar(),
            max_line_size=_MAX_HEADER,
            max_field_size=_MAX_HEADER,
        )

    async def _withhold(self, request: Any) -> None:
        """An SDK adds keys and headers from the environment, whichever host it is pointed at."""
        if self._withheld:
            kept = [
                header for header in request.headers.multi_items() if not self._is_withheld(*header)
            ]
            request.headers = type(request.headers)(kept)

    def _is_withheld(self, name: str, value: str) -> bool:
        forms = (value, value.removeprefix("Bearer "), f"{name}: {value}")
        return any(form in self._withheld for form in forms)

    async def _check(self, response: Any) -> None:
        """This sees each response before its body is read or its redirect is followed."""
        asked, status = response.request.url, response.status_code
        if response.has_redirect_location:
            target = origin_of(urljoin(str(asked), response.headers["location"]))
            if target != origin_of(str(asked)):
                raise Misrouted(
                    f"The endpoint redirects to another origin, {without_secrets(target)}, and "
                    "the key is not sent there. If you trust it, give its address as --base-url."
                )
        # Over plain http a proxy answers in the server's place, and then not in JSON.
        is_page = "json" not in response.headers.get("content-type", "")
        if self.proxy and asked.scheme == "http" and status == 403 and is_page:
            raise Misrouted.by_proxy(f"HTTP {status}: {response.reason_phrase}")
        if response.is_success and response.request.method == "POST":
            self._latest = response.request
        response.aiter_bytes = partial(_whole_body, response.aiter_bytes, response.is_error)


async def _whole_body(
    pieces: Callable[[], AsyncIterator[bytes]], is_error: bool
) -> AsyncIterator[bytes]:
    """The body, within the limit. That of an error may end in a traceback, so it is scrubbed."""
    body = bytearray()
    async for piece in pieces():
        body += piece
        if len(body) > MAX_BODY:
            raise OversizedReply(f"it is longer than the limit of {MAX_BODY:,} bytes")
    yield without_sent_secrets(body.decode(errors="replace")).encode() if is_error else bytes(body)


_clients = WeakSet[HttpClient]()
_parents_sessions: list[object] = []
"""They are kept, since collecting them would close the parent's connections."""


def _leave_sessions() -> None:
    for client in _clients:
        client.leave_sessions()


after_fork(_leave_sessions)


def http_client(sdk: Any, url: str, concurrency: int, withheld: Collection[str]) -> HttpClient:
    """A client for an SDK, which is the module `openai` or `anthropic`."""
    kind = type("HttpClient", (HttpClient, sdk.DefaultAioHttpClient), {})
    return kind(url, concurrency, withheld)
