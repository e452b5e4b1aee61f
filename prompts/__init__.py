"""Prompt packs: folders of sandboxed templates, one a role."""

from .loader import load_pack
from .pack import Prompt

__all__ = ["Prompt", "load_pack"]
