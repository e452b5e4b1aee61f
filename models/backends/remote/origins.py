"""Where a key may go: only to an origin that its owner has named."""

import hashlib
import hmac
import ipaddress
import os
import re
import secrets
from functools import cache
from urllib.parse import urlsplit

from ....tools.errors import InputError
from ...settings import NO_KEY, ORIGINS_VARIABLE, ModelSettings
from ..providers import DEFAULT_HOSTS, VARIABLE_PREFIXES

MAX_DIGESTS = 8
"""How many of a folder's latest digests count. Each takes a twentieth of a second to check."""


def origin_of(url: str) -> str:
    """The scheme, host and port of a URL, or an empty text if it is none."""
    try:
        parts = urlsplit(url.strip())
        port = parts.port or {"http": 80, "https": 443}[parts.scheme]
    except (ValueError, KeyError):
        return ""
    host = parts.hostname or ""
    return f"{parts.scheme}://{f'[{host}]' if ':' in host else host}:{port}"


def is_loopback(url: str) -> bool:
    """Whether the URL leads to this machine."""
    try:
        host = urlsplit(url).hostname or ""
        if re.fullmatch(r"([a-z0-9-]+\.)*localhost\.?", host):
            return True
        address = ipaddress.ip_address(host)
    except ValueError:
        return False
    return address.is_loopback or address.is_unspecified


def variables_of(provider: str) -> dict[str, str]:
    """A provider's variables start with the first word of its name, as GOOGLE_API_KEY does."""
    word = provider.partition("_")[0].upper()
    prefix = f"{VARIABLE_PREFIXES.get(word, word)}_"
    return {name: value.strip() for name, value in os.environ.items() if name.startswith(prefix)}


def addresses_of(provider: str) -> list[str]:
    """The addresses that a provider's own variables give. Ollama's may lack its scheme."""
    return [
        value if "://" in value else f"http://{value}"
        for name, value in variables_of(provider).items()
        if value and name.endswith(("_URL", "_BASE", "_ENDPOINT", "_HOST"))
    ]


def is_host_of(provider: str, url: str) -> bool:
    """Whether the URL is at the provider's default host, or at one that its variables name."""
    addresses = [
        *addresses_of(provider),
        *(f"https://{h}" for h in DEFAULT_HOSTS.get(provider, ())),
    ]
    return origin_of(url) in map(origin_of, addresses)


def _listed_origins() -> list[str]:
    listed = os.environ.get(ORIGINS_VARIABLE, "").replace(",", " ").split()
    if not all(map(origin_of, listed)):
        raise InputError(
            f"{ORIGINS_VARIABLE} lists origins with commas between them, each with its scheme, as "
            "in https://api.example.com,http://gpu-box:8000."
        )
    return listed


@cache
def _digest(key: str, origin: str, salt: str) -> str:
    """Slow and salted, so that a published folder is no quick way to test guesses at the key."""
    hashed = hashlib.scrypt(f"{origin} {key}".encode(), salt=salt.encode(), n=2**14, r=8, p=1)
    return f"{salt}:{hashed[:32].hex()}"


@cache
def _own_salt() -> str:
    return secrets.token_hex(16)


def require_named(settings: ModelSettings, key: str) -> str | None:
    """Refuse to send the key to `settings.base_url`, unless the key's owner has named that origin.

    It returns a digest, with which a run's folder names the origin for this key from then on. There
    is none for an origin that needs no naming.
    """
    url, consent = settings.base_url, settings.consent
    if key in ("", NO_KEY) or not url:
        return None
    if is_loopback(url) or is_host_of(settings.provider or "openai", url):
        return None
    origin = origin_of(url)
    for kept in consent.digests[-MAX_DIGESTS:]:
        expected = _digest(key, origin, kept.partition(":")[0])
        if hmac.compare_digest(kept.encode(), expected.encode()):
            return kept
    if origin in map(origin_of, [*consent.urls, *_listed_origins()]):
        return _digest(key, origin, _own_salt())
    raise InputError(
        f"Your API key was not sent to {origin}, since you have not named that address, and a "
        f"scenario may be anyone's. If you trust it with your key, set {ORIGINS_VARIABLE}="
        f"{origin}, or give the address with --base-url, with --set, or in the overrides of "
        "Scenario.load or Scenario.changed. To go there with no key, unset the key's variable."
    )
