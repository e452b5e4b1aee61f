"""The planner's words to the workers, which `planner.announces` and `planner.message` switch on."""

from typing import Any

from ..tools.settings import MAX_SPEECH
from . import Mechanism, Text

MESSAGE = "message"


class Announcements(Mechanism):
    """Each year has a message. A pack's `bulletin.j2` asks for it and shows it."""

    fixed: str = ""
    """The text of every year, if the planner does not write its own."""

    @property
    def answers(self) -> Any:
        """The planner is asked only if the text is not fixed."""
        return {"planner": {MESSAGE: Text(MAX_SPEECH, self.fixed, ask=not self.fixed)}}

    def after_election(self, platform: str) -> dict[str, str]:
        """The winner's platform is the year's message."""
        return {MESSAGE: self.fixed or platform}
