"""The `prompts` section of a scenario, and a pack's manifest."""

from ..tools.settings import Section

FORMAT_VERSION = 1


class PromptSettings(Section):
    pack: str = "default"
    reasoning: bool = False


class Manifest(Section):
    format_version: int = FORMAT_VERSION
    name: str = ""
    description: str = ""
    extends: str = "default"
