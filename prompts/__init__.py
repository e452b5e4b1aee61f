"""Prompt packs: folders of sandboxed templates, one a role."""

from .pack import Prompt

__all__ = ["Prompt"]
