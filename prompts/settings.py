"""The `prompts` section of a scenario, and a pack's manifest."""

from pydantic import Field

from ..tools.settings import Section

FORMAT_VERSION = 2


class PromptSettings(Section):
    """The `prompts` section."""

    pack: str = "default"
    reasoning: bool = False
    states_shocks: bool = True


class PackOptions(Section):
    """What a `pack.toml` says of the pack's prompts and answers. Lengths are in characters."""

    guided: bool = False
    """Whether the prompts name the answer."""
    thought_length: int = Field(default=140, ge=1, le=50_000)
    notes_length: int = Field(default=400, ge=1, le=2_000)


class PackManifest(PackOptions):
    """A `pack.toml`."""

    format_version: int = FORMAT_VERSION
    name: str = ""
    description: str = ""
    extends: str = "default"
