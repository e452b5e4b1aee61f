"""An entrant's result joins those of the folder's other entrants."""

from contextlib import suppress

from ...graph import InputError
from ..execution.experiment import Findings
from .page import benchmark_page
from .pairs import pairs_of, pairs_table
from .results import FILE, Benchmark


def _others(own: Benchmark) -> list[Benchmark]:
    """Those in its folder. A folder whose title was deleted may hold some of another level."""
    found = Benchmark.kept_in(own.path)
    with suppress(InputError):  # the latest result may be missing or damaged, and is replaced now
        found = Benchmark.all_in(own.path)
    return [each for each in found if each.place != own.place and each.series == own.series]


def findings_of(own: Benchmark) -> Findings[Benchmark]:
    """Each entrant's result and page lie beside its runs. The folder's own are the latest's."""
    others = [each.model_copy(update={"others": [], "pairs": []}) for each in _others(own)]
    everyone = [*others, own]
    result = own.model_copy(
        update={"others": [each.table[0] for each in others], "pairs": pairs_of(everyone)}
    )
    alike = [each.table[0] for each in others if each.game == own.game]
    files = {f"{each.place}/{FILE}": each.stored for each in everyone}
    unwritten = [each for each in others if not (own.path / each.place / "report.html").exists()]
    for each in (*unwritten, own) if others else ():
        files[f"{each.place}/report.html"] = benchmark_page([each])
    tables = own.headline([*own.table, *alike]), own.by_move(), pairs_table(result.pairs)
    return Findings(
        result=result,
        json=result.model_dump_json(indent=2),
        tables=list(filter(None, tables)),
        remark=f"{result.game}. This entrant's runs are in {own.place}.",
        warnings=result.warnings,
        files=files | {FILE: result.stored},
        page=benchmark_page(everyone),
        unfinished=[(each.cause, each.message) for each in own.unfinished],
    )
