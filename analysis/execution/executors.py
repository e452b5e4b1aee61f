"""Where a job runs: in this process, in another, or on a Ray cluster.

A job whose process dies is resumed.
"""

import os
import threading
from importlib import import_module
from typing import Any

from ...graph import InputError
from ...graph.setup import NOTHING, UserObjects
from .jobs import Job, JobResult, SharedBudget, execute
from .process import JobProcess

MAX_STARTS = 4


class Executor:
    """Runs each job on the thread that asks, so that runs share an embedded or passed model."""

    width = 1
    """How many jobs to run at once, unless the user says."""

    def __init__(self, user_objects: UserObjects = NOTHING) -> None:
        self._user_objects, self.interrupted = user_objects, False

    def run(self, job: Job, budget: SharedBudget | None) -> JobResult:
        """Start or continue the job, and wait for it."""
        return execute(job, budget, self._user_objects)

    def interrupt(self) -> None:
        """Start no more jobs."""
        self.interrupted = True

    def close(self) -> None:
        """End whatever the executor started."""

    def unfinished(self, job: Job) -> JobResult:
        """The result of a job that was interrupted, or whose process kept dying."""
        if self.interrupted:
            return JobResult(job.out, "stopped", "The run was interrupted.", "interrupted")
        return JobResult(
            job.out, "failed", f"Its process died {MAX_STARTS} times. It may need more memory."
        )


class Processes(Executor):
    """One process for each asking thread, so that a death touches one job."""

    def __init__(self) -> None:
        super().__init__()
        self._processes: dict[int, JobProcess] = {}

    def run(self, job: Job, budget: SharedBudget | None) -> JobResult:
        """Give the job to this thread's process, and to a new one if that dies."""
        thread = threading.get_ident()
        for _ in range(MAX_STARTS):
            if thread not in self._processes:
                self._processes[thread] = JobProcess()
            if self.interrupted:
                break
            if result := self._processes[thread].run(job, budget):
                return result
            self._processes.pop(thread).close()
        return self.unfinished(job)

    def interrupt(self) -> None:
        """Stop the running jobs too, so that they can be resumed."""
        super().interrupt()
        for process in list(self._processes.values()):
            process.interrupt()

    def close(self) -> None:
        """End the processes."""
        for process in self._processes.values():
            process.close()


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
        self._task = self._ray.remote(max_retries=MAX_STARTS - 1, scheduling_strategy="SPREAD")(
            execute
        )
        self.width = int(self._ray.cluster_resources().get("CPU", 1))

    def _gpus_for(self, job: Job) -> int:
        """Ray sets a GPU aside only for a task that asks for one."""
        models = map(job.scenario.model_of, job.scenario.model_roles)
        may_use_one = any(each.is_embedded and each.device != "cpu" for each in models)
        return int(may_use_one and self._ray.cluster_resources().get("GPU", 0) >= 1)

    def run(self, job: Job, budget: SharedBudget | None) -> JobResult:
        """Submit the job, and wait for it."""
        needs = self._task.options(num_gpus=self._gpus_for(job))
        self._running.add(task := needs.remote(job, budget, self._user_objects))
        try:
            return self._ray.get(task)
        except self._ray.exceptions.RayError as error:
            return (
                self.unfinished(job)
                if self.interrupted
                else JobResult(job.out, "failed", str(error).strip()[-300:])
            )
        finally:
            self._running.discard(task)

    def interrupt(self) -> None:
        """Cancel the running tasks too."""
        super().interrupt()
        for task in list(self._running):
            self._ray.cancel(task, force=True)

    def close(self) -> None:
        """Leave the cluster, if this executor joined it."""
        if self._ours:
            self._ray.shutdown()
