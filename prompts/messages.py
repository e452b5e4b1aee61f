"""A prompt, and reading the list `messages` in which a template gives few-shot examples."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, cast

_SPEAKERS = {
    "system": "system",
    "user": "user",
    "human": "user",
    "assistant": "assistant",
    "ai": "assistant",
}
_FORM = 'such as {"role": "user", "content": "..."} or ("assistant", "...")'
Message = tuple[str, str]
"""Its speaker, which is `user` or `assistant`, and its text."""


@dataclass(frozen=True)
class Prompt:
    """The messages of a prompt. `system` may be empty."""

    system: str
    user: str
    messages: tuple[Message, ...] = ()
    """Those that come between the two."""

    @property
    def characters(self) -> int:
        """The length of all its text."""
        return len(self.system) + len(self.user) + sum(len(text) for _, text in self.messages)


def _parts(item: object) -> tuple[Any, Any]:
    """An item's role and content, as far as it has them."""
    if isinstance(item, Mapping):
        fields = cast("Mapping[Any, Any]", item)
        return fields.get("role"), fields.get("content")
    listed = cast("list[Any]", item if isinstance(item, list | tuple) else [])
    return (listed[0], listed[1]) if len(listed) == 2 else (None, None)


def _speaker(role: object) -> str | None:
    return _SPEAKERS.get(role.lower()) if isinstance(role, str) else None


def is_chat(value: object) -> bool:
    """Whether this is a list in which some item has a speaker."""
    items = cast("list[Any]", value if isinstance(value, list | tuple) else [])
    return any(_speaker(_parts(item)[0]) for item in items)


def with_messages(prompt: Prompt, given: object) -> Prompt:
    """The prompt with a template's list. If the template has no output, the list's end is that."""
    if not isinstance(given, list | tuple):
        raise ValueError(f"`messages` must be a list of messages, {_FORM}")
    system, chat = [prompt.system], list[Message]()
    for number, item in enumerate(cast("list[Any]", given), 1):
        role, content = _parts(item)
        if not (speaker := _speaker(role)):
            raise ValueError(
                f"message {number} of `messages` needs the role system, user or assistant, {_FORM}"
            )
        if not (isinstance(content, str) and (text := str(content).strip())):
            raise ValueError(f"message {number} of `messages` needs some text as its content")
        if speaker != "system":
            chat.append((speaker, text))
        elif chat:
            raise ValueError(f"message {number} of `messages` is a system message; put it first")
        else:
            system.append(text)
    user = prompt.user or (chat.pop()[1] if chat and chat[-1][0] == "user" else "")
    return Prompt("\n".join(filter(None, system)), user, tuple(chat))


_CHAT_TOKEN = re.compile(r"<(?=[|\uff5c]|/?s>|(start|end)_of_turn>|[be]os>)|\[(?=/?INST\])")


def without_chat_tokens(text: str) -> str:
    """Words in which a server's tokenizer finds none of the marks that begin or end a message."""
    return _CHAT_TOKEN.sub(r"\g<0> ", text)
