"""A human planner's inbox: two files in a run's folder, through which the viewer plays."""

import asyncio
import uuid
from contextlib import suppress
from pathlib import Path

from pydantic import BaseModel

from ...tools.errors import InputError
from ...tools.io.files import read_text, write_atomically

_TURN, _ANSWER = "turn.json", "answer.json"


class PendingQuestion(BaseModel):
    """What a run is asking its human planner."""

    id: str
    day: int
    system: str
    user: str
    takes_notes: bool
    error: str | None
    """Why the last answer could not be used."""


class _Answer(BaseModel):
    id: str
    reply: str


class HumanInbox:
    """The run calls `ask`. The page calls `turn` and `answer`."""

    def __init__(self, folder: Path) -> None:
        self._turn, self._answer = folder / _TURN, folder / _ANSWER

    def _given(self) -> _Answer | None:
        with suppress(ValueError):
            return _Answer.model_validate_json(read_text(self._answer))
        return None

    async def ask(
        self, day: int, system: str, user: str, takes_notes: bool, error: str | None
    ) -> str:
        """Wait for the page's answer. One to an earlier turn is passed over."""
        turn = PendingQuestion(
            id=uuid.uuid4().hex,
            day=day,
            system=system,
            user=user,
            takes_notes=takes_notes,
            error=error,
        )
        write_atomically(self._turn, turn.model_dump_json())
        try:
            while (given := self._given()) is None or given.id != turn.id:
                await asyncio.sleep(0.1)
            return given.reply
        finally:
            self.clear()

    def clear(self) -> None:
        """Remove the files, which a killed run leaves behind."""
        for path in (self._turn, self._answer):
            with suppress(OSError):
                path.unlink()

    def turn(self) -> PendingQuestion | None:
        """The question that is open and has no answer yet."""
        with suppress(ValueError):
            turn, given = PendingQuestion.model_validate_json(read_text(self._turn)), self._given()
            return None if given and given.id == turn.id else turn
        return None

    def answer(self, turn_id: str, reply: str) -> None:
        """Answer the open question, if it is still the one that was shown."""
        if (turn := self.turn()) is None or turn.id != turn_id:
            raise InputError(
                "That turn is over, so these rates were not used. Look at the game again."
            )
        write_atomically(self._answer, _Answer(id=turn_id, reply=reply).model_dump_json())
