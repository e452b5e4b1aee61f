"""The shape of an answer: its JSON schema, and a reader that takes what is unambiguous and refuses the rest."""

import json
import math
import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any, cast

MAX_REPLY = 200_000

_NUMBER = re.compile(
    r"(?:candidate\s*#?)?([+-]?\s?\d+(?:\.\d+)?)\s*(?:%|pp|points?|h|hrs?|hours?(?: (?:a|per) week)?)?", re.I
)
_FLAGS = {"true": True, "yes": True, "satisfied": True, "false": False, "no": False, "unsatisfied": False}


class Invalid(ValueError):
    """A reply cannot be used. The message goes back to the model."""


@dataclass(frozen=True)
class Slot:
    key: str
    schema: dict[str, Any]
    read: Callable[[Any], Any]
    required: bool = True


def _number(key: str, value: object) -> float:
    if isinstance(value, str) and (found := _NUMBER.fullmatch(value.strip().replace("\u2212", "-"))):
        value = float(found[1].replace(" ", ""))
    if isinstance(value, bool) or not isinstance(value, int | float) or not abs(value) < 1e15:
        raise Invalid(f"{key} must be given in plain, finite numbers")
    return float(value)


def number(key: str, low: int, high: int, whole: bool = False) -> Slot:
    def read(value: object) -> float:
        found = _number(key, value)
        if not low <= found <= high or (whole and found != math.floor(found)):
            raise Invalid(f"{key} must be a whole number from {low} to {high}")
        return found

    # Integers, since some servers ignore the bounds of a `number`.
    return Slot(key, {"type": "integer", "minimum": low, "maximum": high}, read)


def numbers(key: str, size: int, limit: int) -> Slot:
    """Values beyond the limit are read as they are, and clipped by the economy's own rule."""

    def read(value: object) -> list[float]:
        listed = cast("list[object]", value) if isinstance(value, list) else [value]
        if len(listed) != size:
            raise Invalid(f"{key} must list exactly {size} numbers, not {len(listed)}")
        return [_number(key, each) for each in listed]

    item = {"type": "integer", "minimum": -limit, "maximum": limit}
    return Slot(key, {"type": "array", "items": item, "minItems": size, "maxItems": size}, read)


def flag(key: str) -> Slot:
    def read(value: object) -> bool:
        if (found := _FLAGS.get(str(value).strip().lower())) is None:
            raise Invalid(f"{key} must be true or false")
        return found

    return Slot(key, {"type": "boolean"}, read)


def text(key: str, length: int, required: bool = True, least: int = 1, slack: int = 2) -> Slot:
    """A grammar holds a model to between `least` and `length` characters. Others are cut at `slack` times that."""

    def read(value: object) -> str:
        words = " ".join(clean(value).split()) if isinstance(value, str) else ""
        if required and not words:
            raise Invalid(f"{key} must be some text")
        return words[: slack * length]

    return Slot(key, {"type": "string", "minLength": least, "maxLength": length}, read, required)


def clean(reply: str) -> str:
    """Text that can be stored: JSON may spell half of a surrogate pair, which UTF-8 cannot."""
    return reply.encode(errors="replace").decode()


def split_thinking(reply: str) -> tuple[str, str]:
    """The reasoning and the answer. Some chat templates open the <think> block themselves."""
    thought, closed, answer = reply.rpartition("</think>")
    answer, opened, unfinished = answer.partition("<think>")
    if not closed and not opened:
        return "", reply
    return (thought.replace("<think>", "") + unfinished).strip(), answer


def _pairs(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found = dict(pairs)
    seen: dict[str, Any] = {}
    for key, value in pairs:
        if seen.setdefault(key.upper(), value) is not value and seen[key.upper()] != value:
            raise Invalid(f"it gives {key[:20]} twice")
    return found


_DECODER = json.JSONDecoder(object_pairs_hook=_pairs, strict=False)


def objects(reply: str) -> list[dict[str, Any]]:
    """Every JSON object in the text, with its keys in capitals."""
    found: list[dict[str, Any]] = []
    place = 0
    for _ in range(500):
        if (place := reply.find("{", place)) < 0:
            break
        try:
            value, place = _DECODER.raw_decode(reply, place)
            found.append({key.strip().upper(): each for key, each in value.items()})
        except Invalid:
            raise
        except (ValueError, RecursionError):
            place += 1
    return found


def _mended(reply: str) -> str:
    """Near-JSON: a plus sign, a trailing comma, single quotation marks."""
    reply = re.sub(r",(?=\s{0,9}[\]}])|(?<=[\[,: ])\+(?=\d)", "", reply)
    return reply if '"' in reply else reply.replace("'", '"')


@dataclass(frozen=True)
class Form:
    slots: tuple[Slot, ...]

    @cached_property
    def schema(self) -> dict[str, Any]:
        properties = {slot.key: slot.schema for slot in self.slots}
        return {"type": "object", "properties": properties, "required": [*properties], "additionalProperties": False}

    def read(self, reply: str, cut_off: bool = False) -> dict[str, Any]:
        if len(reply) >= MAX_REPLY:
            raise Invalid(f"it is longer than the limit of {MAX_REPLY:,} characters")
        reply = reply.strip().removeprefix("```json").strip("` \n")
        if cut_off and not (reply.startswith("{") and reply.endswith("}")):
            raise Invalid("it was cut off by the token limit, so be briefer")
        if not reply:
            raise Invalid("it is empty")
        needed = [slot.key for slot in self.slots if slot.required]
        found = [each for each in objects(reply) or objects(_mended(reply)) if set(needed) <= set(each)]
        if not found and len(needed) == 1 and "{" not in reply:
            with suppress(ValueError, RecursionError):
                return self._bare(needed[0], reply)
        if not found:
            raise Invalid(f"it holds no JSON object with {' and '.join(needed)}")
        answers = [{slot.key: slot.read(each.get(slot.key)) for slot in self.slots} for each in found]
        if any(answer[key] != answers[0][key] for answer in answers for key in needed):
            raise Invalid("it holds more than one answer")
        return answers[-1]

    def _bare(self, key: str, reply: str) -> dict[str, Any]:
        """A reply that is nothing but the value, such as `40 hours`."""
        value = re.sub(rf'^"?{key}"?\s*[:=]\s*', "", reply, flags=re.I).strip('". ')
        given = {key: json.loads(_mended(value)) if value.startswith("[") else value}
        return {slot.key: slot.read(given.get(slot.key)) for slot in self.slots}
