"""Noticing a server that drops the start of a long prompt and answers all the same, as Ollama does.

It reports the tokens that it kept, so their number is its context, or too few for the text.
"""

import math

_MOST_CHARACTERS_A_TOKEN = 6
"""Plain prose in a large vocabulary comes to five."""
_SMALLEST_CONTEXT = 128


def _is_like_a_context(tokens: int) -> bool:
    """Contexts are powers of two, of which a server may hold back a few tokens."""
    return tokens >= _SMALLEST_CONTEXT and abs(tokens - 2 ** round(math.log2(tokens))) <= 8


def was_truncated(prompt: str, tokens: int, context: int | None, is_ollama: bool) -> bool:
    """Whether a server that reports so many tokens for this prompt has read only a part of it.

    Some other servers leave cached tokens out of their count, so few tokens alone show nothing.
    """
    if is_ollama and context and tokens >= context - 1:
        return True
    is_suspect = is_ollama or _is_like_a_context(tokens)
    return is_suspect and len(" ".join(prompt.split())) > _MOST_CHARACTERS_A_TOKEN * tokens
