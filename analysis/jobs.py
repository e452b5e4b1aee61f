"""One run among many: starting or continuing it, under a budget that all of them share."""

import json
import traceback
from collections.abc import Generator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from filelock import FileLock

from ..agents.models.halt import Cause
from ..agents.models.journal import Purse
from ..agents.models.settings import BudgetSettings
from ..graph.cast import Passed
from ..graph.changes import restated
from ..graph.record.database import unwritable
from ..graph.record.folder import Folder
from ..graph.record.journal import StoredJournal
from ..graph.result import Result, RunStopped
from ..graph.runner import drive
from ..graph.scenario import Scenario
from ..graph.session import Session, spent
from ..prompts.loader import load_format_1_pack, load_pack
from ..prompts.pack import Pack
from ..tools.errors import InputError
from ..tools.files import write_atomically


@dataclass(frozen=True)
class Job:
    scenario: Scenario
    out: Path
    pack_of: Path | None = None
    """A run of the same study that began with this pack, whose copy of it this run takes."""
    format_1: bool = False
    """Whether the study began in run format 1, when a pack's name stood for other prompts."""

    def pack(self) -> Pack:
        """The prompts to start with, so that a study's runs have the same ones though a release came between."""
        if self.pack_of:
            Folder(self.pack_of).require_unedited_prompts()
            return Folder(self.pack_of).pack()
        return (load_format_1_pack if self.format_1 else load_pack)(self.scenario.prompts.pack)

    def check(self) -> None:
        """Refuse to continue what was begun with other settings or prompts."""
        if Folder(self.out).holds_run:
            restated(self.out, self.scenario)
        else:
            load_pack(self.scenario.prompts.pack)


@dataclass(frozen=True)
class Ending:
    out: Path
    status: str
    """finished, stopped or failed."""
    message: str = ""
    cause: Cause | None = None


def spent_in(folder: Path) -> Purse:
    """By all the runs in it."""
    total = Purse(BudgetSettings())
    for manifest in folder.rglob("run.json"):
        result = Result(manifest.parent)
        with result.reading() as record:
            own = spent(StoredJournal(record), result.scenario)
        total.calls += own.calls
        total.pay(own.tokens, own.cost)
    return total


class SharedPurse(Purse):
    """A purse in a locked file, which runs in any process or on any node draw on."""

    def __init__(self, limits: BudgetSettings, path: Path) -> None:
        super().__init__(limits)
        self.path = path

    def count_up(self) -> None:
        """Start from what the records in this folder show."""
        total = spent_in(self.path.parent)
        write_atomically(self.path, json.dumps([total.calls, total.tokens, total.cost]))

    @contextmanager
    def _held(self) -> Generator[None]:
        try:
            with FileLock(f"{self.path}.lock").acquire(poll_interval=0.002), self.path.open("r+") as file:
                self.calls, self.tokens, self.cost = json.load(file)
                yield
                file.seek(0)
                file.write(json.dumps([self.calls, self.tokens, self.cost]).ljust(100))
        except OSError as error:
            raise unwritable(error) from error

    def reserve(self) -> None:
        with self._held():
            super().reserve()

    def pay(self, tokens: int, cost: float) -> None:
        with self._held():
            super().pay(tokens, cost)

    def refund(self) -> None:
        with self._held():
            super().refund()


def execute(job: Job, purse: SharedPurse | None, passed: Passed) -> Ending:
    """No failure of this run reaches the others."""
    try:
        session = Session.start_or_reopen(job.scenario, job.out, passed, job.pack)
        session.world.desk.purses += [SharedPurse(purse.limits, purse.path)] if purse else []
        drive(session)
    except RunStopped as stopped:
        return Ending(job.out, "stopped", str(stopped), stopped.cause)
    except InputError as error:
        return Ending(job.out, "failed", str(error))
    except Exception as error:
        place = traceback.extract_tb(error.__traceback__)[-1]
        return Ending(job.out, "failed", f"{error!r} at {place.filename}, line {place.lineno}.")
    return Ending(job.out, "finished")
