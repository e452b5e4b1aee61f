"""Prompt packs: folders of sandboxed templates, one a role."""

from .loader import load_pack
from .pack import Pack, Prompt

__all__ = ["Pack", "Prompt", "load_pack"]
