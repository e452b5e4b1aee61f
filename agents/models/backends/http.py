"""JSON over HTTP to one endpoint, with its key and a limit on what it may send back."""

import json
import os
from collections.abc import Mapping
from typing import Any
from urllib.parse import urlsplit
from urllib.request import getproxies, proxy_bypass

import aiohttp

from ....tools.errors import InputError
from ..failures import KEY, PLANNER_KEY, EndpointError, OversizedReply
from ..settings import ModelSettings
from .providers import KEY_HEADERS

MAX_BODY = 4_000_000
_JSON = "application/json"
_OPENAI_HEADERS = {"OPENAI_ORG_ID": "OpenAI-Organization", "OPENAI_PROJECT_ID": "OpenAI-Project"}


def api_key(settings: ModelSettings, planner: bool) -> str:
    """OPENAI_API_KEY goes only where its owner has pointed it, whatever a scenario says."""
    if variable := settings.api_key_env:
        if key := os.environ.get(variable, "").strip():
            return key
        raise InputError(
            f"model.api_key_env names {variable}, which is not set. Put the key in it."
        )
    names = [PLANNER_KEY, KEY] if planner else [KEY]
    target = urlsplit(settings.base_url)[:2]
    if target in (("https", "api.openai.com"), urlsplit(os.environ.get("OPENAI_BASE_URL", ""))[:2]):
        names.append("OPENAI_API_KEY")
    return next((key for name in names if (key := os.environ.get(name, "").strip())), "none")


def _headers(settings: ModelSettings, key: str) -> dict[str, str]:
    if not (key.isascii() and key.isprintable()):
        raise InputError("The API key holds a line break or another odd character. Copy it again.")
    headers = {"Authorization": f"Bearer {key}"}
    headers |= {name: key for sign, name in KEY_HEADERS.items() if sign in settings.base_url}
    if key == os.environ.get("OPENAI_API_KEY"):
        headers |= {name: os.environ[v] for v, name in _OPENAI_HEADERS.items() if v in os.environ}
    return headers | {"User-Agent": "llm-economist"}


class Client:
    """It belongs to the event loop that first uses it, follows no redirect, and never retries."""

    def __init__(self, settings: ModelSettings, planner: bool) -> None:
        self._address, mark, query = settings.base_url.partition("?")
        self._query, self._concurrency = mark + query, settings.concurrency
        self._headers = _headers(settings, api_key(settings, planner))
        self._session: aiohttp.ClientSession | None = None

    def _open(self) -> aiohttp.ClientSession:
        parts, proxies = urlsplit(self._address), getproxies()
        proxy = proxies.get(parts.scheme) or proxies.get("all")
        trusted: Any = True
        if parts.scheme == "https":
            import httpx2

            trusted = httpx2.create_ssl_context()  # as other OpenAI clients have it
        # Servers close idle connections after five seconds, and a closing one resets the call that
        # takes it.
        pool = aiohttp.TCPConnector(limit=self._concurrency, keepalive_timeout=3, ssl=trusted)
        return aiohttp.ClientSession(
            connector=pool,
            headers=self._headers,
            proxy=None if proxy_bypass(parts.netloc) else proxy,
            timeout=aiohttp.ClientTimeout(total=None, sock_connect=30),
            cookie_jar=aiohttp.DummyCookieJar(),
        )

    async def request(self, path: str, body: Mapping[str, Any] | None = None) -> Any:
        """GET, or with a body POST. A path that starts with `../` leaves the address's `/v1`."""
        self._session = self._session or self._open()
        address = self._address.removesuffix("/v1") if path.startswith("../") else self._address
        # aiohttp would otherwise search its registry for the type of each body.
        sent = body and aiohttp.BytesPayload(json.dumps(body).encode(), content_type=_JSON)
        async with self._session.request(
            "GET" if body is None else "POST",
            f"{address}/{path.removeprefix('../')}{self._query}",
            data=sent,
            allow_redirects=False,
        ) as response:
            data = bytearray()
            while chunk := await response.content.readany():
                data += chunk
                if len(data) > MAX_BODY:
                    raise OversizedReply(f"it is longer than the limit of {MAX_BODY:,} bytes")
        text = data.decode("utf-8-sig", "replace")
        try:
            answer = json.loads(text, strict=False)
        except (ValueError, RecursionError):
            answer = text
        if response.status != 200:
            raise EndpointError(response.status, answer, response.headers)
        return answer

    async def close(self) -> None:
        """Close the connections."""
        if self._session:
            session, self._session = self._session, None
            await session.close()
