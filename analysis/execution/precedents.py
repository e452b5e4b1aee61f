"""What the later runs of an experiment must share with those that have begun."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from ...graph import InputError
from ...graph.record import Folder
from ...graph.setup.seats import model_names
from .jobs import Job


class Precedents:
    """The runs that have begun, whose prompts, settings and models the later ones must share."""

    def __init__(self, jobs: list[Job]) -> None:
        begun = [job for job in jobs if Folder(job.out).holds_run]
        self._packs = {job.pack_names: job.out for job in begun}
        self._first = begun[0].out if begun else None
        self._answered: dict[tuple[str, ...], Path] = {}
        by_models = {job.model_names: Folder(job.out) for job in begun}
        self._key_digests = {names: f.manifest().key_digests for names, f in by_models.items()}
        for job in begun:
            self.note_models(job)

    def note_models(self, job: Job) -> None:
        """Keep, for each way of naming models, one run that has had their replies."""
        folder = Folder(job.out)
        if job.model_names not in self._answered and folder.holds_run:
            with suppress(InputError):
                if model_names(folder.manifest().provenance) and folder.has_calls():
                    self._answered[job.model_names] = job.out

    def applied_to(self, job: Job) -> Job:
        """The job, knowing which runs it must agree with."""
        pack, models = job.pack_names, self._answered.get(job.model_names)
        scenario = job.scenario.with_consent(digests=self._key_digests.get(job.model_names, ()))
        return replace(
            job,
            scenario=scenario,
            pack_of=self._packs.get(pack),
            like=self._first,
            models_of=models,
        )
