"""What to know before comparing runs: what varied, and what is not comparable."""

from collections.abc import Sequence

from ..graph import Result
from ..graph.results import WarningCode
from .measures import last_schedule

_WITHOUT_CHANCE = {"rational", "fixed", "rule", "saez", "search", "step", "copier"}
_OF_ONE_SETTING = {"deficit", "idle_earners"}


def _skills(result: Result) -> int:
    """A hash of a run's wages. Its people are not kept in memory, as there may be many runs."""
    return hash(result.folder.society().people["skill"].to_numpy().tobytes())


def what_varies(groups: Sequence[Sequence[Result]], seeds: int) -> str:
    """A sentence on what differs between seeds. A group holds the finished runs of one setting."""
    if seeds < 2:
        return "There is one seed, so there are no intervals across seeds."
    if all(len(group) < 2 for group in groups):
        return "No setting has finished on two seeds, so there are no intervals across seeds yet."
    people = any(len(set(map(_skills, group))) > 1 for group in groups)
    scenarios = [result.scenario for group in groups for result in group]
    chance = any(
        scenario.elections.enabled
        or scenario.mechanisms
        or scenario.roles_whose_kind(lambda role, kind: kind not in _WITHOUT_CHANCE)
        for scenario in scenarios
    )
    varied = [
        name
        for name, did in (("the population", people), ("the agents' random choices", chance))
        if did
    ]
    return f"Between seeds, {' and '.join(varied) or 'nothing that bears on incomes'} varied."


def run_warnings(name: str, results: Sequence[Result], but: WarningCode | None = None) -> list[str]:
    """The warnings of one setting's runs, but for one code. One that only some have names them."""
    seeds_by_text: dict[str, list[int]] = {}
    for result in results:
        for code, text in result.summary.coded_warnings():
            if code == "unsettled":
                text = f"In '{name}', workers had not settled by the year's last quarter."
            elif code in _OF_ONE_SETTING:
                text = f"In '{name}': {text}"
            if code != but:
                seeds_by_text.setdefault(text, []).append(result.scenario.seed)

    def worded(text: str, seeds: list[int]) -> str:
        if set(seeds) == {result.scenario.seed for result in results}:
            return text
        numbers = ", ".join(map(str, sorted(set(seeds))))
        return f"On {'seeds' if ',' in numbers else 'seed'} {numbers}: {text}"

    return [worded(text, seeds) for text, seeds in seeds_by_text.items()]


def baseline_warning(results: Sequence[Result]) -> list[str]:
    """A warning if the runs differ in current law."""
    if len({result.society.baseline.schedule for result in results}) < 2:
        return []
    return [
        "These runs differ in tax.baseline, which fixes preferences, so their welfare is not "
        "comparable."
    ]


def economy_warning(results: Sequence[Result]) -> list[str]:
    """A warning if the runs differ in what welfare means, or in what befell them."""
    first, *others = [(result.scenario.economy, result.scenario.shocks) for result in results]
    if all(other == first for other in others):
        return []
    return ["These runs differ in their economy or its shocks, so their welfare is not comparable."]


def edges_warning(results: Sequence[Result]) -> list[str]:
    """Current law has no gain on any scale, so its edges do not count."""
    reforms = [
        result for result in results if last_schedule(result) != result.society.baseline.schedule
    ]
    if len({tuple(result.summary.edges) for result in reforms}) < 2:
        return []
    return [
        "These runs differ in their edges, so their shares are measured against different optima. "
        "Compare swf."
    ]


def model_warning(results: Sequence[Result], which: str) -> list[str]:
    """A warning if runs that should share a model do not."""
    names = sorted({name for result in results if (name := result.summary.provenance.get("model"))})
    return (
        [f"{which} were made with different models: {', '.join(names)}."] if len(names) > 1 else []
    )
