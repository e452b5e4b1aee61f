"""Which workers are asked today, under `workers.ask = "until_settled"`."""

import zlib
from typing import Any

import numpy as np

from ...agents.roles import JUDGE, Role
from ...tools.arrays import Bools, Ints, seeded
from ..state import CohortTask, Update
from .context import RunContext

# Under `until_settled`, a worker is left alone after `REPEATS` repeats of its answer. It is asked
# again when the rebate moves by the fraction `REBATE_MOVE`, or with the daily chance `CHECK`.
REPEATS, REBATE_MOVE, CHECK = 2, 0.02, 0.005


def _told(task: CohortTask) -> Ints:
    """A hash of what mechanisms tell each worker. Its columns count to two digits."""
    columns: list[Any] = [
        column if type(column) is list else [f"{value:.2g}" for value in column.tolist()]
        for column in task.get("columns", {}).values()
    ]
    columns += [values for shown in task.get("shown", ()) for values in shown.values()]
    return np.array(
        [zlib.crc32(ascii(row).encode()) for row in zip(*columns, strict=True)], np.int64
    )


def to_ask(context: RunContext, task: CohortTask, role: Role) -> tuple[Bools | None, Update]:
    """Which of the cohort's workers to ask, or None for all; and what to add to `memory`.

    A worker is also asked whenever mechanisms have something new to tell it.
    """
    if context.scenario.workers.ask == "always":
        return None, {}
    asking = task["history"]["asking"][role.name]
    # Stored runs have this seed, in which the worker is 0 and the judge is 1.
    rng = seeded(context.scenario.seed, task["day"], "check", int(role is JUDGE), task["cohort"])
    rebate_moved = np.abs(task["rebate"] - asking["rebate"]) > REBATE_MOVE * asking["rebate"]
    asked = (asking["repeats"] < REPEATS) | rebate_moved | (rng.random(len(task["hours"])) < CHECK)
    if role is JUDGE:
        asked |= task["hours"] != task["history"]["recent"]["hours"][-1]
    if not len(told := _told(task)):
        return asked, {}
    key = f"told {role.name}/{task['cohort']}"
    return asked | (told != task["memory"].get(key, {}).get("hash")), {key: {"hash": told}}
