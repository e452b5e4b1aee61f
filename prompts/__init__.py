"""Prompt packs: folders of sandboxed templates, one a role."""

from .messages import Prompt

__all__ = ["Prompt"]
