"""`run.json`, which makes a folder a run."""

from typing import Any

from pydantic import BaseModel

from .schema import FORMAT_VERSION


class RunManifest(BaseModel):
    """`run.json`. It is written last, so a folder that has one is whole."""

    format_version: int = FORMAT_VERSION
    id: str
    passed: list[str]
    """The Python arguments that the run depends on."""
    provenance: dict[str, str]
    notes: list[str]
    parent: str | None = None
    first_year: int = 0
    guided: bool = False
    """Whether decisions were made from prompts that name the answer."""
    prompts_origin: str | None = None
    """The pack's `origin`, if it is known."""
    roles_with_model: list[str] = []
    """The roles whose own agent has called `get_model`."""
    key_digests: list[str] = []
    """Each is a salted digest of a key and an origin to which its owner has sent it."""
    mechanisms_code: str | None = ""
    """The `code_digest` of its mechanisms, when it began."""
    settings: list[dict[str, Any]] = []
    """What `scenario.toml` was written with, by which an edit is noticed.

    While that file is being replaced, its earlier settings follow. Older folders have none.
    """
