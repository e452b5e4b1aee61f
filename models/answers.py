"""The shape of an answer: its JSON schema, and a reader that refuses what is ambiguous."""

import json
import math
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any, cast

MAX_REPLY = 200_000

_NUMBER = re.compile(
    r"(?:candidate\s*#?)?([+-]?\s?\d+(?:\.\d+)?)"
    r"\s*(?:%|pp|points?|h|hrs?|hours?(?: (?:a|per) week)?)?",
    re.I,
)
_FLAGS = {
    "true": True,
    "yes": True,
    "satisfied": True,
    "false": False,
    "no": False,
    "unsatisfied": False,
}


class InvalidReply(ValueError):
    """A reply cannot be used. The message goes back to the model."""


@dataclass(frozen=True)
class AnswerField:
    """One key of an answer: its JSON schema, and how its value is read."""

    key: str
    schema: dict[str, Any]
    read: Callable[[Any], Any]
    required: bool = True


def _number(key: str, value: object) -> float:
    if isinstance(value, str) and (
        match := _NUMBER.fullmatch(value.strip().replace("\u2212", "-"))
    ):
        value = float(match[1].replace(" ", ""))
    if isinstance(value, bool) or not isinstance(value, int | float) or not abs(value) < 1e15:
        raise InvalidReply(f"{key} must be given in plain, finite numbers")
    return float(value)


def number(key: str, low: int, high: int, whole: bool = False) -> AnswerField:
    """A number from `low` to `high`."""

    def read(value: object) -> float:
        parsed = _number(key, value)
        if not low <= parsed <= high or (whole and parsed != math.floor(parsed)):
            raise InvalidReply(f"{key} must be a whole number from {low} to {high}")
        return parsed

    # Integers, since some servers ignore the bounds of a `number`.
    return AnswerField(key, {"type": "integer", "minimum": low, "maximum": high}, read)


def numbers(key: str, size: int, limit: int) -> AnswerField:
    """Values beyond the limit are read as they are, and clipped by the economy's own rule."""

    def read(value: object) -> list[float]:
        listed = cast("list[object]", value) if isinstance(value, list) else [value]
        if len(listed) != size:
            raise InvalidReply(f"{key} must list exactly {size} numbers, not {len(listed)}")
        return [_number(key, item) for item in listed]

    item = {"type": "integer", "minimum": -limit, "maximum": limit}
    return AnswerField(
        key, {"type": "array", "items": item, "minItems": size, "maxItems": size}, read
    )


def flag(key: str) -> AnswerField:
    """True or false."""

    def read(value: object) -> bool:
        if (parsed := _FLAGS.get(str(value).strip().lower())) is None:
            raise InvalidReply(f"{key} must be true or false")
        return parsed

    return AnswerField(key, {"type": "boolean"}, read)


def one_of(key: str, choices: Sequence[str]) -> AnswerField:
    """One of some texts, in any letter case."""
    known = {choice.casefold(): choice for choice in choices}

    def read(value: object) -> str:
        given = str(value).strip().casefold()
        if (option := known.get(given) or known.get(given.rstrip("."))) is None:
            raise InvalidReply(f"{key} must be one of {json.dumps(choices, ensure_ascii=False)}")
        return option

    return AnswerField(key, {"type": "string", "enum": list(choices)}, read)


def text(
    key: str, length: int, required: bool = True, least: int = 1, slack: int = 2
) -> AnswerField:
    """A grammar holds a model to between `least` and `length` characters.

    Others are cut at `slack` times that.
    """

    def read(value: object) -> str:
        words = " ".join(clean(value).split()) if isinstance(value, str) else ""
        if required and not words:
            raise InvalidReply(f"{key} must be some text")
        return words[: slack * length]

    return AnswerField(
        key, {"type": "string", "minLength": least, "maxLength": length}, read, required
    )


def clean(reply: str) -> str:
    """Text that can be stored: JSON may spell half of a surrogate pair, which UTF-8 cannot."""
    return reply.encode(errors="replace").decode()


def _pairs(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    fields = dict(pairs)
    seen: dict[str, Any] = {}
    for key, value in pairs:
        if seen.setdefault(key.upper(), value) is not value and seen[key.upper()] != value:
            raise InvalidReply(f"it gives {key[:20]} twice")
    return fields


_DECODER = json.JSONDecoder(object_pairs_hook=_pairs, strict=False)


def objects_as_written(reply: str) -> list[dict[str, Any]]:
    """Every JSON object in the text."""
    parsed: list[dict[str, Any]] = []
    place = 0
    for _ in range(500):
        if (place := reply.find("{", place)) < 0:
            break
        try:
            value, place = _DECODER.raw_decode(reply, place)
            parsed.append(value)
        except InvalidReply:
            raise
        except (ValueError, RecursionError):
            place += 1
    return parsed


def objects(reply: str) -> list[dict[str, Any]]:
    """Every JSON object in the text, with its keys in capitals."""
    written = objects_as_written(reply)
    return [{key.strip().upper(): value for key, value in fields.items()} for fields in written]


def _as_strict_json(reply: str) -> str:
    """Near-JSON: a plus sign, a trailing comma, single quotation marks."""
    reply = re.sub(r",(?=\s{0,9}[\]}])|(?<=[\[,: ])\+(?=\d)", "", reply)
    return reply if '"' in reply else reply.replace("'", '"')


@dataclass(frozen=True)
class AnswerSchema:
    """The fields of an answer, in the order in which a model writes them."""

    fields: tuple[AnswerField, ...]

    @cached_property
    def schema(self) -> dict[str, Any]:
        """As a JSON schema. It requires every field, as OpenAI's strict mode demands."""
        properties = {field.key: field.schema for field in self.fields}
        return {
            "type": "object",
            "properties": properties,
            "required": [*properties],
            "additionalProperties": False,
        }

    def read(self, reply: str, cut_off: bool = False) -> dict[str, Any]:
        """Each field's value. Raises `InvalidReply` unless there is exactly one answer."""
        if len(reply) >= MAX_REPLY:
            raise InvalidReply(f"it is longer than the limit of {MAX_REPLY:,} characters")
        reply = reply.strip().removeprefix("```json").strip("` \n")
        if cut_off and not (reply.startswith("{") and reply.endswith("}")):
            raise InvalidReply("it was cut off by the token limit, so be briefer")
        if not reply:
            raise InvalidReply("it is empty")
        needed = [field.key for field in self.fields if field.required]
        complete = [
            fields
            for fields in objects(reply) or objects(_as_strict_json(reply))
            if set(needed) <= set(fields)
        ]
        if not complete and len(needed) == 1 and "{" not in reply:
            with suppress(ValueError, RecursionError):
                return self._bare(needed[0], reply)
        if not complete:
            raise InvalidReply(f"it holds no JSON object with {' and '.join(needed)}")
        answers = [
            {field.key: field.read(fields.get(field.key)) for field in self.fields}
            for fields in complete
        ]
        if any(answer[key] != answers[0][key] for answer in answers for key in needed):
            raise InvalidReply("it holds more than one answer")
        return answers[-1]

    def _bare(self, key: str, reply: str) -> dict[str, Any]:
        """A reply that is nothing but the value, such as `40 hours`."""
        value = re.sub(rf'^"?{key}"?\s*[:=]\s*', "", reply, flags=re.I).strip('". ')
        given = {key: json.loads(_as_strict_json(value)) if value.startswith("[") else value}
        return {field.key: field.read(given.get(field.key)) for field in self.fields}
