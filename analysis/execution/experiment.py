"""What an evaluation, a study and a benchmark have in common: plan, run, gather and write."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass, field
from pathlib import Path
from typing import Generic, TypeVar

from ...graph import InputError, Scenario
from ...graph.setup import UserObjects
from ...graph.setup.calls import paid_calls
from ...models import Budget, Cause, stopping_on_full_disk
from ...models.limits.budget import require_budget
from ...tools.errors import warn
from ...tools.io.files import user_path, write_atomically
from ..report.pages import save_page
from .batches import Batch, Plan
from .executors import Execution
from .jobs import SPENT, JobResult, spent_in
from .manifest import (
    Definitions,
    ExperimentKind,
    ExperimentManifest,
    disown_missing,
    manifest_in,
    require_own,
)

MAX_RUNS = 20_000
Key = TypeVar("Key")
Found = TypeVar("Found")
Rows = list[list[str]]


def require_few_enough(runs: int, what: str) -> None:
    """Refuse an experiment whose plan alone would take long. `what` comes to so many runs."""
    if runs > MAX_RUNS:
        raise InputError(
            f"{what} come to {runs:,} runs, beyond the limit of {MAX_RUNS:,}. Split the work."
        )


@dataclass(frozen=True)
class Findings(Generic[Found]):
    """What an experiment found, in each form that it is given in."""

    result: Found
    """What the public function returns."""
    json: str
    """What `--json` prints."""
    tables: list[Rows]
    """What the command prints otherwise."""
    remark: str
    """A sentence on how to read those tables."""
    warnings: list[str]
    files: dict[str, str]
    """The text of each file for the folder, by its name."""
    page: str
    """The HTML of `report.html`."""
    unfinished: list[tuple[Cause | None, str]] = field(
        default_factory=list[tuple[Cause | None, str]]
    )
    """The cause and the message of each run that stopped or failed."""
    assumptions: Sequence[str] = ()
    """What the command prints below the tables."""

    def for_python(self) -> Found:
        """The result, once its warnings have gone to the caller of the public function."""
        warn(self.warnings, stacklevel=3)
        return self.result


class Experiment(ABC, Generic[Key, Found]):
    """Many runs in one folder, and what is made of them. Making one checks its arguments."""

    kind: ExperimentKind
    file_names: tuple[str, ...] = ()
    """Whatever it may write into its folder, apart from its runs and its report."""
    threads: int | None = None
    """If its runs do little but wait for a model, how many are made at once."""
    shows_progress = False
    """Whether its tables and its report are also written while its runs go on."""

    def __init__(
        self, out: str | Path, title: str, base: Scenario, user_objects: UserObjects
    ) -> None:
        """`title` says what the folder holds. The budget of `base` covers all the runs."""
        self.folder, self.title = user_path(out).resolve(), title
        self.base, self.user_objects = base, user_objects
        self.definitions = Definitions()
        """The bundled files that it is made from, if any."""

    @abstractmethod
    def size(self) -> tuple[str, list[tuple[Scenario, int]]]:
        """Its size in words, and the scenarios that it runs, each with its most runs."""

    @abstractmethod
    def plans(self) -> Mapping[Key, Plan]:
        """The runs to make, under the keys by which `gather` knows them."""

    def spent(self) -> Budget:
        """What the runs that `size` counts have spent already."""
        return spent_in([self.folder] if manifest_in(self.folder) else [])

    def prepare(self) -> None:
        """Write whatever its runs could not go on without."""

    def rounds(self) -> list[Mapping[Key, Plan]]:
        """The plans in groups, each of which ends before the next begins."""
        return [self.plans()]

    @abstractmethod
    def gather(self, ended: dict[Key, JobResult], batch: Batch) -> Findings[Found]:
        """Read the runs. Work that needs no model may go to `batch.compute`."""

    @stopping_on_full_disk()
    def conduct(self, how: Execution) -> Findings[Found]:
        """Make the runs that the folder lacks, and write its tables and its report."""
        names = (*self.file_names, "report.html", SPENT)
        require_own(self.folder, self.title, names)
        calls = self._require_budget()

        def take_folder() -> Budget:
            spent = self.spent() if self.base.budget.has_limit else Budget(self.base.budget)
            manifest = self._manifest(names, calls)
            manifest.save(self.folder)
            cleanup.callback(disown_missing, self.folder, manifest)
            self.prepare()
            return spent

        with (
            closing(Batch(self.folder, self.base, self.user_objects, how)) as batch,
            ExitStack() as cleanup,
        ):

            def write(ended: dict[Key, JobResult]) -> Findings[Found]:
                return self._written(self.gather(ended, batch))

            on_progress = write if self.shows_progress else None
            return write(batch.run(self.rounds(), self.threads, take_folder, on_progress))

    def _manifest(self, names: Sequence[str], calls: int) -> ExperimentManifest:
        earlier = manifest_in(self.folder)
        return ExperimentManifest(
            kind=self.kind,
            title=self.title,
            defaults=self.base.defaults,
            files=sorted({*names, *((earlier and earlier.files) or ())}),
            paid_calls=calls or (earlier.paid_calls if earlier else None),
            definitions=self.definitions.kept,
        )

    def _require_budget(self) -> int:
        """Count the paid calls. Those beyond what it had when it last began are a new job."""
        calls = sum(
            count * paid_calls(scenario, self.user_objects) for scenario, count in self.size()[1]
        )
        if calls and not self.base.budget.is_stated:
            begun = 0
            if (manifest := manifest_in(self.folder)) and self.spent().calls:
                begun = manifest.paid_calls or calls
            require_budget(calls - begun, self.base.budget)
        return calls

    def _written(self, findings: Findings[Found]) -> Findings[Found]:
        for name, text in findings.files.items():
            (self.folder / name).parent.mkdir(parents=True, exist_ok=True)
            write_atomically(self.folder / name, text)
        save_page(self.folder / "report.html", findings.page)
        return findings
