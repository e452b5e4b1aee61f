"""Many runs in one folder, under one limit on concurrency and one budget."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TypeVar

from ...graph import InputError, Scenario
from ...graph.record import Folder, LiveSign
from ...graph.setup import NOTHING, UserObjects
from ...graph.setup.models import require_named_origins
from ...models import Budget, BudgetSettings, Stop
from .executors import Execution, Executor, Processes, Ray, in_threads
from .jobs import PENDING, SPENT, Job, JobResult, SharedBudget
from .precedents import Precedents
from .reports import InterimReport

_HALTING = ("budget", "endpoint", "refused", "disk")
"""The causes of a stop that a later round would meet again."""
K = TypeVar("K")
T = TypeVar("T")
Plan = Iterator[list[Job]]
"""Stages of jobs.

A stage may read the results of those before it, and the last one is the job that counts.
"""


def _is_done(job: Job) -> bool:
    """For a job of a later stage, which fails alone if its folder does not fit it."""
    with suppress(InputError):
        return job.is_done()
    return False


class _PlanUnderWay:
    """A plan, and the stage that it has reached."""

    def __init__(self, plan: Plan) -> None:
        self.plan, self.stage = plan, next(plan)


class Batch:
    """The work of one experiment. It holds the folder from `run` until it is closed."""

    def __init__(
        self, out: Path, base: Scenario, user_objects: UserObjects, how: Execution
    ) -> None:
        """The budget and `model.concurrency` of `base` hold for all the runs together."""
        self._out, self._base = out, base
        self._user_objects, self._how = user_objects, how
        self._held, self._executor = ExitStack(), Executor(user_objects)
        self._budget: SharedBudget | None = None
        self._precedents, self._done = Precedents([]), set[Path]()
        self._ended: dict[Path, JobResult] = {}
        self._halt: JobResult | None = None

    def close(self) -> None:
        """End the processes, and release the folder."""
        self._held.close()

    def run(
        self,
        rounds: Sequence[Mapping[K, Plan]],
        threads: int | None,
        prepare: Callable[[], Budget],
        on_progress: Callable[[dict[K, JobResult]], object] | None = None,
    ) -> dict[K, JobResult]:
        """Each plan's last result, or that of the job which held it up.

        A round ends before the next begins. `on_progress` gets the results so far after each, and
        now and then in between. Runs that do little but wait for a model may be given so many
        `threads` of this process. `prepare` is called once the folder is held and before any run
        begins, and gives what has been spent so far.
        """
        courses = [{key: _PlanUnderWay(plan) for key, plan in plans.items()} for plans in rounds]
        everything = {key: course for this_round in courses for key, course in this_round.items()}
        first = [job for course in everything.values() for job in course.stage]
        self._check(first)
        width = self._start_executor(first, threads)
        self._hold_folder(prepare)

        def results() -> dict[K, JobResult]:
            return {key: self._result_of(course) for key, course in everything.items()}

        progress = InterimReport(lambda: on_progress and on_progress(results()))
        for this_round in courses:
            self._run_stages(list(this_round.values()), width, progress)
            self._halt = next((r for r in self._ended.values() if r.cause in _HALTING), None)
            if this_round is not courses[-1] and not (self._halt or self._executor.interrupted):
                progress.report()
        last = results()
        if self._executor.interrupted and all(r.cause != "interrupted" for r in last.values()):
            raise Stop("interrupted", "The work was interrupted.")  # as its last run was ending
        return last

    def compute(self, what: str, work: Sequence[Callable[[], T]]) -> list[T | JobResult]:
        """After `run`, do work that needs no model. What is left undone gives a `JobResult`."""
        width, executor = self._how.parallel or self._executor.width, self._executor
        if type(executor) is Executor and width > 1 and not executor.interrupted:
            executor = self._held.enter_context(closing(Processes()))
        if work and not executor.interrupted:
            self._how.on_notice(what)

        def done(task: Callable[[], T]) -> T | JobResult:
            result = None if executor.interrupted else executor.call(task)
            return executor.unfinished(self._out) if result is None else result

        return in_threads(executor, width, [partial(done, task) for task in work])

    def _check(self, jobs: list[Job]) -> None:
        """Refuse what does not fit the folder or the caller's agents, before any writing."""
        self._done = {job.out for job in jobs if job.is_done()}
        self._precedents = Precedents(jobs)
        for job in jobs:
            (objects := job.user_objects(self._user_objects)).check(job.scenario)
            if job.out not in self._done:
                require_named_origins(self._precedents.applied_to(job).scenario, objects)

    def _start_executor(self, jobs: list[Job], threads: int | None) -> int:
        """Choose where the jobs run, and return how many run at once."""
        # A person answers one run at a time, at this process's terminal.
        has_human = any(job.scenario.has_human for job in jobs)
        parallel, in_memory = 1 if has_human else self._how.parallel, self._user_objects != NOTHING
        if self._how.executor == "ray":
            if in_memory:
                raise InputError(
                    "A model or an agent passed from Python cannot go to Ray. Give the model's "
                    "endpoint as model.base_url, and install the agent as an entry point."
                )
            self._executor = Ray(self._how.address)
        elif threads and not has_human:
            parallel = threads
        elif (parallel or 1) > 1 and not (
            in_memory
            or any(j.scenario.embeds_a_model or j.scenario.has_passed_mechanisms for j in jobs)
        ):
            self._executor = Processes()
        self._held.callback(self._executor.close)
        return min(parallel or self._executor.width, self._base.model.concurrency)

    def _hold_folder(self, prepare: Callable[[], Budget]) -> None:
        folder = Folder(self._out)
        folder.lock(create=True)
        self._held.callback(folder.unlock)
        self._held.enter_context(LiveSign(self._out).shown())
        spent = prepare()
        if self._base.budget.has_limit:
            self._budget = SharedBudget(self._base.budget, self._out / SPENT)
            self._budget.start_from(spent)

    def _result_of(self, course: _PlanUnderWay) -> JobResult:
        """How a plan stands. One whose stage has finished moves on to its next."""
        while True:
            known = [self._known(job) for job in course.stage]
            if held_up := [result for result in known if result.status != "finished"]:
                return held_up[0]
            if not (following := next(course.plan, None)):
                return known[0]
            course.stage = following
            self._done |= {job.out for job in following if _is_done(job)}

    def _known(self, job: Job) -> JobResult:
        status = "finished" if job.out in self._done else PENDING
        return self._ended.get(job.out) or JobResult(job.out, status)

    def _run_stages(
        self, courses: list[_PlanUnderWay], width: int, progress: InterimReport
    ) -> None:
        """Run all the plans' present stages together, then their next. A job runs only once."""

        def run(job: Job) -> None:
            self._ended[job.out] = self._run_job(job)
            progress.has_news |= job.out not in self._done

        while new := {j.out: j for c in courses for j in c.stage if j.out not in self._ended}:
            shared = [self._with_share(job, min(width, len(new))) for job in new.values()]
            calls = [partial(run, job) for job in shared]
            in_threads(self._executor, width, calls, progress.report_if_due)
            for course in courses:
                self._result_of(course)

    def _with_share(self, job: Job, width: int) -> Job:
        """The job with its share of the concurrency, and no budget of its own."""
        scenario, total = job.scenario, self._base.model.concurrency
        changes = {"model.concurrency": max(1, min(scenario.model.concurrency, total // width))}
        if "concurrency" in scenario.planner.model.model_fields_set:
            concurrency = scenario.planner_model.concurrency
            changes["planner.model.concurrency"] = max(1, concurrency // width)
        if self._base.budget.max_cost is not None:
            job.user_objects(self._user_objects).require_prices(scenario)
        unlimited = scenario.changed(changes).model_copy(update={"budget": BudgetSettings()})
        return replace(job, scenario=unlimited)

    def _run_job(self, job: Job) -> JobResult:
        executor = self._executor
        if job.out in self._done:
            result = JobResult(job.out, "finished")
        elif executor.interrupted:
            result = executor.unfinished(job.out)
        elif self._halt:
            return replace(self._halt, out=job.out)
        else:
            result = executor.run(self._precedents.applied_to(job), self._budget)
            self._precedents.note_models(job)
        if self._how.on_end and not executor.interrupted:
            self._how.on_end(result)
        return result
