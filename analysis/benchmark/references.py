"""What an entrant is measured against in each economy: the optimum, and the controls' games.

They are worked out once, and from then on read back, since a solver may change between releases.
"""

from contextlib import suppress
from functools import partial
from pathlib import Path

from pydantic import BaseModel

from ...graph import Scenario, load_run
from ...graph.record import Folder
from ...graph.results import solution_of, stored_solution
from ...graph.setup import Society
from ...prompts.loader import load_pack
from ...tools.io.files import read_text, write_atomically
from ..execution.batches import Batch
from ..execution.jobs import JobResult
from ..rehearsals import contest

CONTROLS = ("search", "saez")


class Reference(BaseModel):
    """One economy's best rates, and each control's rates by year, as far as they are known."""

    optimum: list[float] | None = None
    paths: dict[str, list[list[float]]] = {}

    @property
    def is_whole(self) -> bool:
        """Whether nothing is left to work out."""
        return self.optimum is not None and self.paths.keys() >= set(CONTROLS)


def control_run(folder: Path, kind: str, economy: int) -> Path:
    """Where a control has a run: if it was the entrant, and in a folder of an older release."""
    return folder / "controls" / kind / f"economy-{economy}"


def _file(folder: Path, economy: int) -> Path:
    return folder / "controls" / f"economy-{economy}.json"


def _stored(folder: Path, economy: int) -> Reference:
    with suppress(ValueError):  # a file that is missing or damaged is made again
        return Reference.model_validate_json(read_text(_file(folder, economy)))
    known = Reference()
    for kind in CONTROLS:
        if Folder(place := control_run(folder, kind, economy)).holds_run:
            run = load_run(place)
            with run.reading() as record:
                if record.days_done == run.scenario.days:
                    known.paths[kind] = list(record.years().values())
                if solution := stored_solution(record, run.society):
                    known.optimum = solution.optimal.rates
    return known


def _completed(known: Reference, scenario: Scenario, file: Path) -> Reference:
    society = Society.draw(scenario)
    if missing := [kind for kind in CONTROLS if kind not in known.paths]:
        games = contest(society, load_pack("default"), missing)
        known.paths |= dict(zip(missing, games.paths, strict=True))
    known.optimum = known.optimum or solution_of(society).optimal.rates
    with suppress(OSError):  # a full disk shows when the benchmark's own result is written
        file.parent.mkdir(exist_ok=True)
        write_atomically(file, known.model_dump_json() + "\n")
    return known


def references(
    folder: Path, economies: list[Scenario], batch: Batch
) -> list[Reference | JobResult]:
    """Each economy's reference, or why it could not be worked out."""
    known = [_stored(folder, i) for i in range(len(economies))]
    work = {
        i: partial(_completed, each, economies[i], _file(folder, i))
        for i, each in enumerate(known)
        if not each.is_whole
    }
    notice = f"Solving {len(work)} economies, and playing the controls in them."
    found = dict(zip(work, batch.compute(notice, list(work.values())), strict=True))
    return [found.get(i, each) for i, each in enumerate(known)]
