"""An entrant's result joins those of the folder's other entrants."""

from contextlib import suppress

from ...graph import InputError
from ..execution.experiment import Findings
from .page import benchmark_page
from .pairs import pairs_of, pairs_table
from .results import FILE, Benchmark


def _others(entrant: Benchmark) -> list[Benchmark]:
    """Those in its folder. A folder whose title was deleted may hold some of another level."""
    kept = Benchmark.kept_in(entrant.path)
    with suppress(InputError):  # the latest result may be missing or damaged, and is replaced now
        kept = Benchmark.all_in(entrant.path)
    return [
        other for other in kept if other.place != entrant.place and other.series == entrant.series
    ]


def findings_of(entrant: Benchmark) -> Findings[Benchmark]:
    """Each entrant's result and page lie beside its runs. The folder's own are the latest's."""
    others = [other.model_copy(update={"others": [], "pairs": []}) for other in _others(entrant)]
    everyone = [*others, entrant]
    result = entrant.model_copy(
        update={"others": [other.table[0] for other in others], "pairs": pairs_of(everyone)}
    )
    alike = [other.table[0] for other in others if other.game == entrant.game]
    files = {f"{result.place}/{FILE}": result.stored for result in everyone}
    unwritten = [
        other for other in others if not (entrant.path / other.place / "report.html").exists()
    ]
    for written_anew in (*unwritten, entrant) if others else ():
        files[f"{written_anew.place}/report.html"] = benchmark_page([written_anew])
    tables = (
        entrant.headline([*entrant.table, *alike]),
        entrant.by_move(),
        pairs_table(result.pairs),
    )
    return Findings(
        result=result,
        json=result.model_dump_json(indent=2),
        tables=list(filter(None, tables)),
        remark=f"{result.game}. This entrant's runs are in {entrant.place}.",
        warnings=result.warnings,
        files=files | {FILE: result.stored},
        page=benchmark_page(everyone),
        unfinished=[(run.cause, run.message) for run in entrant.unfinished],
    )
