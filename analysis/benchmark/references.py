"""What an entrant is measured against: the optima, the controls' games, and the blind schedule.

They are worked out once, and from then on read back, since a solver may change between releases.
"""

from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np
from pydantic import BaseModel

from ...graph import Scenario, load_run
from ...graph.record import Folder
from ...graph.results import solution_of, stored_solution
from ...graph.setup import Society
from ...prompts.loader import load_pack
from ...tools.arrays import Floats
from ...tools.io.files import read_text, write_atomically
from ..execution.batches import Batch
from ..execution.jobs import JobResult
from ..simulation import contest
from .levels import Level, Rules
from .scoring import Scorer, best_path, blind_path

CEILING = "ceiling"


def rivals_on(rules: Rules) -> tuple[str, ...]:
    """Where every year counts, `max_shift` keeps even the best path below 1, so that is shown."""
    return (*rules.controls, CEILING) if rules.every_year_counts else rules.controls


class Reference(BaseModel):
    """One economy's best rates, and each rival's rates by year, as far as they are known."""

    optimum: list[float] | None = None
    later_optimum: list[float] | None = None
    """After the shift, if there is one."""
    paths: dict[str, list[list[float]]] = {}

    def optima(self, society: Society) -> Floats:
        """The best rates in each year."""
        has_shifted = [
            society.in_year(year) is not society for year in range(society.scenario.days)
        ]
        return np.array(
            [self.later_optimum if shifted else self.optimum for shifted in has_shifted]
        )


class _Blind(BaseModel):
    rates: list[list[float]]


def control_place(folder: Path, kind: str) -> Path:
    """Where a control has runs: if it was an entrant, and in a folder of an older release."""
    return folder / "controls" / kind


def _file(folder: Path, economy: int) -> Path:
    return folder / "controls" / f"economy-{economy}.json"


def _keep(file: Path, content: BaseModel) -> None:
    with suppress(OSError):  # a full disk shows when the benchmark's own result is written
        file.parent.mkdir(exist_ok=True)
        write_atomically(file, content.model_dump_json(exclude_none=True) + "\n")


def _stored(folder: Path, economy: int, rules: Rules) -> Reference:
    with suppress(ValueError):  # a file that is missing or damaged is made again
        return Reference.model_validate_json(read_text(_file(folder, economy)))
    known = Reference()
    for kind in rules.controls:
        if Folder(place := control_place(folder, kind) / f"economy-{economy}").holds_run:
            run = load_run(place)
            with run.reading() as record:
                if record.days_done == run.scenario.days:
                    known.paths[kind] = list(record.years().values())
                if solution := stored_solution(record, run.society):
                    known.optimum = solution.optimal.rates
    return known


def worked_out(known: Reference, rules: Rules, society: Society) -> Reference:
    """The reference, with all that it lacked."""
    if missing := [kind for kind in rules.controls if kind not in known.paths]:
        games = contest(society, load_pack("default"), missing)
        known.paths |= dict(zip(missing, games.paths, strict=True))
    known.optimum = known.optimum or solution_of(society).optimal.rates
    if rules.shift_years:
        known.later_optimum = solution_of(society.in_year(rules.moves)).optimal.rates
    if CEILING in rivals_on(rules):
        known.paths[CEILING] = best_path(society, known.optima(society)).tolist()
    return known


def _completed(known: Reference, rules: Rules, scenario: Scenario, file: Path) -> Reference:
    _keep(file, reference := worked_out(known, rules, Society.draw(scenario)))
    return reference


def references(folder: Path, level: Level, batch: Batch) -> list[Reference | JobResult]:
    """Each economy's reference, or why it could not be worked out."""
    rules, economies = level.rules, level.economies(level.scenario())
    known = [_stored(folder, i, rules) for i in range(level.size)]
    work = {
        i: partial(_completed, reference, rules, economies[i], _file(folder, i))
        for i, reference in enumerate(known)
        if reference.optimum is None or not reference.paths.keys() >= set(rivals_on(rules))
    }
    notice = f"Solving {len(work)} economies, and playing the controls in them."
    computed = dict(zip(work, batch.compute(notice, list(work.values())), strict=True))
    return [computed.get(i, reference) for i, reference in enumerate(known)]


def scorer_of(folder: Path, level: Level, known: list[Reference]) -> Scorer:
    """The scorer of the level's economies. Their blind schedule depends on how many they are."""
    societies = list(map(Society.draw, level.economies(level.scenario())))
    optima = np.array(
        [reference.optima(society) for reference, society in zip(known, societies, strict=True)]
    )
    file = folder / "controls" / f"blind-{level.size}.json"
    try:
        blind = _Blind.model_validate_json(read_text(file))
    except ValueError:
        _keep(file, blind := _Blind(rates=blind_path(societies, optima).tolist()))
    return Scorer(societies, optima, np.array(blind.rates), level.rules.scored_years)
