"""Where a job runs: in this process, in another, or on a Ray cluster.

A job whose process dies is resumed.
"""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any, TypeVar

from ...graph import InputError
from ...graph.running.signals import on_interrupt
from ...graph.setup import NOTHING, UserObjects
from ...models import Stop
from .jobs import Job, JobResult, SharedBudget, execute
from .process import JobProcess

MAX_STARTS = 4
T = TypeVar("T")


class Executor:
    """Runs each job on the thread that asks, so that runs share an embedded or passed model."""

    width = 1
    """How many jobs to run at once, unless the user says."""

    def __init__(self, user_objects: UserObjects = NOTHING) -> None:
        self._user_objects, self.interrupted = user_objects, False

    def call(self, work: Callable[[], T], gpus: int = 0) -> T | None:
        """Do the work, and wait for it. None if it was interrupted, or its process kept dying."""
        return work()

    def run(self, job: Job, budget: SharedBudget | None) -> JobResult:
        """Start or continue the job, and wait for it."""
        models = [seat.model for seat in NOTHING.asking_seats(job.scenario)]
        gpus = int(any(model.is_embedded and model.device != "cpu" for model in models))
        work = partial(execute, job, budget, self._user_objects)
        return self.call(work, gpus) or self.unfinished(job.out)

    def interrupt(self) -> None:
        """Start no more jobs."""
        self.interrupted = True

    def close(self) -> None:
        """End whatever the executor started."""

    def unfinished(self, out: Path) -> JobResult:
        """The result of work that was interrupted, or whose process kept dying."""
        if self.interrupted:
            return JobResult(out, "stopped", "The run was interrupted.", "interrupted")
        return JobResult(
            out, "failed", f"Its process died {MAX_STARTS} times. It may need more memory."
        )


class Processes(Executor):
    """Each call has a process to itself, so that a death touches one job."""

    def __init__(self) -> None:
        super().__init__()
        self._started: list[JobProcess] = []
        self._idle: list[JobProcess] = []

    def _take(self) -> JobProcess:
        with suppress(IndexError):
            return self._idle.pop()
        self._started.append(process := JobProcess())
        return process

    def call(self, work: Callable[[], T], gpus: int = 0) -> T | None:
        """Give the work to an idle process, and to a new one if that dies."""
        for _ in range(MAX_STARTS):
            process = self._take()
            if self.interrupted:
                break
            if (result := process.call(work)) is not None:
                self._idle.append(process)
                return result
            self._started.remove(process)
            process.close()
        return None

    def interrupt(self) -> None:
        """Stop the running jobs too, so that they can be resumed."""
        super().interrupt()
        for process in list(self._started):
            process.interrupt()

    def close(self) -> None:
        """End the processes."""
        for process in self._started:
            process.close()


def _done(work: Callable[[], T]) -> T:
    return work()


class Ray(Executor):
    """Each job is a Ray task, on the cluster at an address or on a local one."""

    def __init__(self, address: str | None) -> None:
        super().__init__()
        os.environ["RAY_USAGE_STATS_ENABLED"] = "0"
        if address is None:
            # Despite its name, this keeps Ray on loopback.
            os.environ["RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER"] = "0"
        try:
            self._ray: Any = import_module("ray")
        except ImportError as error:
            raise InputError(
                "--executor ray needs the `ray` extra: run `pip install '.[ray]'`."
            ) from error
        self._ours = not self._ray.is_initialized()
        self._running = set[Any]()
        try:
            if self._ours:
                local = {"address": "local", "include_dashboard": False}
                self._ray.init(
                    **({"address": address} if address else local),
                    logging_level="ERROR",
                    log_to_driver=False,
                )
        except (ConnectionError, ValueError) as error:
            raise InputError(
                f"Cannot reach a Ray cluster at {address} ({error}). Check --address."
            ) from error
        remote = partial(self._ray.remote, max_retries=MAX_STARTS - 1, scheduling_strategy="SPREAD")
        # An idle worker would keep the embedded model on a GPU that Ray takes to be free.
        self._task, self._last_task = remote()(_done), remote(max_calls=1)(_done)
        resources = self._ray.cluster_resources()
        self.width, self._gpus = int(resources.get("CPU", 1)), int(resources.get("GPU", 0))

    def call(self, work: Callable[[], T], gpus: int = 0) -> T | None:
        """Submit the work, and wait for it. Ray sets a GPU aside only for a task that asks."""
        options = {"name": "execute", "num_gpus": min(gpus, self._gpus)}
        function = self._last_task if gpus else self._task
        self._running.add(task := function.options(**options).remote(work))
        try:
            return self._ray.get(task)
        except self._ray.exceptions.WorkerCrashedError:
            return None
        except self._ray.exceptions.RayError as error:
            if self.interrupted:
                return None
            raise InputError(f"A Ray task failed: {str(error).strip()[-300:]}") from None
        finally:
            self._running.discard(task)

    def run(self, job: Job, budget: SharedBudget | None) -> JobResult:
        """A task that fails is one failed job, and the others go on."""
        try:
            return super().run(job, budget)
        except InputError as error:
            return JobResult(job.out, "failed", str(error))

    def interrupt(self) -> None:
        """Cancel the running tasks too."""
        super().interrupt()
        for task in list(self._running):
            self._ray.cancel(task, force=True)

    def close(self) -> None:
        """Leave the cluster, if this executor joined it."""
        if self._ours:
            self._ray.shutdown()


@dataclass(frozen=True)
class Execution:
    """How a batch's work is spread, and who hears of it. None of this changes a result."""

    parallel: int | None = None
    executor: str = "local"
    address: str | None = None
    on_end: Callable[[JobResult], None] | None = None
    on_notice: Callable[[str], None] = lambda text: None

    def __post_init__(self) -> None:
        if self.executor not in ("local", "ray") or (self.address and self.executor != "ray"):
            raise InputError("The executor is `local` or `ray`, and only `ray` takes an address.")


def in_threads(
    executor: Executor,
    width: int,
    calls: Sequence[Callable[[], T]],
    meanwhile: Callable[[], None] = lambda: None,
) -> list[T]:
    """Each call's result. Ctrl-C goes to the executor, which ends the calls early."""
    with ThreadPoolExecutor(width) as threads, on_interrupt(executor.interrupt):
        running = [threads.submit(call) for call in calls]
        while wait(running, timeout=0.5).not_done:  # on Windows, Ctrl-C cannot end an endless wait
            # Whatever is wrong here will be wrong at the end too, and is reported then.
            with suppress(InputError, OSError, Stop):
                meanwhile()
    return [future.result() for future in running]
