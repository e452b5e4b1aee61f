"""Asking an endpoint which model it serves."""

import asyncio
from contextlib import suppress
from typing import Any, cast

import openai

from .....tools.errors import InputError
from ... import failures
from ...answers import clean
from ...settings import ModelSettings
from .completions import json_in
from .http import HttpClient


async def _get(sdk: openai.AsyncOpenAI, path: str, seconds: float) -> Any:
    return json_in(await asyncio.wait_for(sdk.get(path, cast_to=bytes), seconds))


async def _served(sdk: openai.AsyncOpenAI, seconds: float) -> dict[str, str]:
    """Each listed model's name, with what else the server says of its weights."""
    served: dict[str, str] = {}
    for each in (await _get(sdk, "models", seconds))["data"]:
        name, meta = clean(str(each["id"])), cast("dict[str, Any]", each.get("meta") or {})
        facts = [name, each.get("root"), meta.get("n_params"), meta.get("size")]
        served[name] = clean(", ".join(dict.fromkeys(str(fact) for fact in facts if fact)))
    return served


def _why_unlisted(error: Exception, settings: ModelSettings) -> str:
    meaning = next(iter(failures.meanings(error)), None)
    if meaning in ("key", "certificate", "misrouted", "proxy"):
        return str(failures.stop_for(meaning, error, settings))
    return (
        f"Cannot list the models at {settings.base_url} ({failures.described(error)}). Check "
        "that the server is up, or name the model with --model."
    )


async def _only_model(
    sdk: openai.AsyncOpenAI, http: HttpClient, settings: ModelSettings
) -> dict[str, str]:
    try:
        served = await _served(sdk, 20)
    except Exception as error:
        why = _why_unlisted(failures.unwrapped(error), settings)
        raise InputError(failures.with_proxy(why, http.proxy)) from None
    if len(served) != 1:
        shown = ", ".join([*served][:8]) + (", ..." if len(served) > 8 else "")
        raise InputError(
            f"{settings.base_url} lists {len(served)} models ({shown}). Name one with --model."
        )
    return served


async def _description(
    sdk: openai.AsyncOpenAI, http: HttpClient, settings: ModelSettings
) -> dict[str, str]:
    """A server with one model may answer to any name.

    A server need not have either page, and whatever else is wrong shows at the first call.
    """
    served = dict[str, str]()
    if not settings.name:
        served = await _only_model(sdk, http, settings)
    else:
        with suppress(Exception):
            served = await _served(sdk, 5)
    found = {"model": settings.name or next(iter(served))}
    if served:
        other = next(iter(served.values())) if len(served) == 1 else "a model that is not listed"
        found["served"] = served.get(found["model"], other)
    root = settings.base_url.partition("?")[0].removesuffix("/v1")
    with suppress(Exception):
        found["server_version"] = clean(str((await _get(sdk, f"{root}/version", 2))["version"]))
    return found


async def describe_server(
    sdk: openai.AsyncOpenAI, http: HttpClient, settings: ModelSettings
) -> dict[str, str]:
    """The model's name, by default the only one listed, what is served by it, and the version.

    The clients are closed afterwards.
    """
    async with sdk:
        return await _description(sdk, http, settings)
