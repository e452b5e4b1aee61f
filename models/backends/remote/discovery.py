"""Asking an endpoint which model it serves."""

import asyncio
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, cast

import openai

from ....tools.errors import InputError, counted
from ... import failures
from ...answers import clean
from ...settings import ModelSettings
from .completions import json_in
from .http import HttpClient
from .secrecy import without_sent_secrets


@dataclass(frozen=True)
class Listed:
    """What a server's list says of one model."""

    weights: str
    """Its name, with all else that tells it from another model."""
    context: int | None = None
    is_vllm: bool = False


async def get_json(sdk: openai.AsyncOpenAI, path: str, seconds: float) -> Any:
    """A page of the server's."""
    return json_in(await asyncio.wait_for(sdk.get(path, cast_to=bytes), seconds))


def root_of(settings: ModelSettings) -> str:
    """The address under which a server has pages of its own, beside OpenAI's API."""
    return settings.base_url.partition("?")[0].removesuffix("/v1")


async def _served(sdk: openai.AsyncOpenAI, seconds: float) -> dict[str, Listed]:
    served: dict[str, Listed] = {}
    for entry in (await get_json(sdk, "models", seconds))["data"]:
        name, meta = clean(str(entry["id"])), cast("dict[str, Any]", entry.get("meta") or {})
        facts = [name, entry.get("root"), meta.get("n_params"), meta.get("size")]
        context = entry.get("max_model_len")
        served[name] = Listed(
            clean(", ".join(dict.fromkeys(str(fact) for fact in facts if fact))),
            context if isinstance(context, int) else None,
            entry.get("owned_by") == "vllm",
        )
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
) -> dict[str, Listed]:
    try:
        served = await _served(sdk, 20)
    except Exception as error:
        why = _why_unlisted(failures.unwrapped(error), settings)
        raise InputError(failures.with_proxy(why, http.proxy)) from None
    names = without_sent_secrets(list(served))
    if len(served) != 1 or names != list(served):  # a name that holds the key cannot be stored
        shown = ", ".join(names[:8]) + (", ..." if len(served) > 8 else "")
        raise InputError(
            f"{settings.base_url} lists {counted(len(served), 'model')} ({shown}). Name one with "
            "--model."
        )
    return served


async def _description(
    sdk: openai.AsyncOpenAI, http: HttpClient, settings: ModelSettings
) -> tuple[dict[str, str], Listed]:
    """A server with one model may answer to any name.

    A server need not have either page, and whatever else is wrong shows at the first call.
    """
    served = dict[str, Listed]()
    if not settings.name:
        served = await _only_model(sdk, http, settings)
    else:
        with suppress(Exception):
            served = await _served(sdk, 5)
    name = settings.name or next(iter(served))
    other = (
        next(iter(served.values())) if len(served) == 1 else Listed("a model that is not listed")
    )
    listed = served.get(name, other)
    provenance = {"served": listed.weights} if served else {}
    with suppress(Exception):
        version = await get_json(sdk, f"{root_of(settings)}/version", 2)
        provenance["server_version"] = clean(str(version["version"]))
    return {"model": name} | without_sent_secrets(provenance), listed


async def describe_server(
    sdk: openai.AsyncOpenAI, http: HttpClient, settings: ModelSettings
) -> tuple[dict[str, str], Listed]:
    """The provenance of the model, which by default is the only one listed, and its entry there.

    The clients are closed afterwards.
    """
    async with sdk:
        return await _description(sdk, http, settings)
