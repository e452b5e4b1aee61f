"""A chat as the text that an embedded model reads, by way of the model's own template."""

from datetime import date
from typing import Any, cast

from jinja2 import TemplateError

from .requests import GenerationRequest

TEMPLATE_DATE = date(2025, 7, 1)
"""What a chat template takes for today.

With the real date, no run could be repeated on another day.
"""
OPEN_THINKING, CLOSE_THINKING = "<think>", "</think>"


def _undated(template: str) -> str:
    """The chat template with its own `strftime_now`, since none can be passed to it."""
    values = {f"%{code}": TEMPLATE_DATE.strftime(f"%{code}") for code in "aAbBcdDeFHIjmMpSTxXyYzZ"}
    values |= {"%-d": str(TEMPLATE_DATE.day), "%-m": str(TEMPLATE_DATE.month)}
    filters = "".join(f"|replace({code!r}, {value!r})" for code, value in values.items())
    return (
        "{% macro strftime_now(format) %}{{ format"
        + filters
        + " }}{% endmacro %}{{ '' }}"
        + template
    )


def takes_system(tokenizer: Any) -> bool:
    """Some chat templates, such as Gemma's, refuse a system message, and others drop it."""
    chat = [{"role": "system", "content": "@rules@"}, {"role": "user", "content": "Hello."}]
    try:
        return "@rules@" in tokenizer.apply_chat_template(chat, tokenize=False)
    except TemplateError:
        return False


def chat_text(tokenizer: Any, request: GenerationRequest) -> str:
    """The chat as text.

    It ends inside a <think> block if the model may think, and outside one if not.
    """
    messages = [dict(message) for message in request.messages]
    for message in messages:
        # In a persona or platform these are only text.
        for special in tokenizer.all_special_tokens:
            message["content"] = message["content"].replace(special, f"{special[0]} {special[1:]}")
    thinks = request.settings.thinking_tokens > 0
    options: dict[str, Any] = {
        "enable_thinking": thinks,
        **cast("dict[str, Any]", request.settings.extra.get("chat_template_kwargs", {})),
    }
    options["chat_template"] = _undated(tokenizer.get_chat_template(options.get("chat_template")))
    text = tokenizer.apply_chat_template(
        messages, tokenize=False, add_generation_prompt=True, **options
    )
    if thinks == text.rstrip().endswith(OPEN_THINKING):
        return text
    return f"{text}{OPEN_THINKING}\n" if thinks else f"{text}\n{CLOSE_THINKING}\n"
