"""An agent of one's own can say that it could not decide."""

from pathlib import Path

import numpy as np
import pytest
from helpers import small
from llm_economist.agents import Fallback
from llm_economist.graph import InputError, RunStopped, replay, resume, run


class Answers:
    """It gives `unusual` on one day, and `usual` on the others."""

    def __init__(self, usual, unusual, day):
        self.usual, self.unusual, self.day = usual, unusual, day

    async def act(self, seen, memory, rng):
        today = getattr(seen, "workers", seen).day
        return self.unusual if today == self.day else self.usual, memory


@pytest.mark.parametrize("rows", [[1, 3], np.array([False, True, False, True, False])])
def test_some_workers_fall_back_and_keep_their_hours(rows):
    agents = {"worker": Answers(30, Fallback("no idea", rows, 50), day=4)}
    run(small(days=5), "a", agents=agents)
    Path("a/checkpoints.sqlite").unlink()  # the day is then run again, and must count once
    result = resume("a", {"days": 6}, agents=agents)
    day = result.workers.query("day == 4")
    assert day["hours"].tolist() == [50, 30, 50, 30, 50] and day["fallback"].sum() == 2
    assert (result.summary.fallbacks, result.summary.calls) == (2, 0)
    assert "fallbacks" in result.summary.warning_codes
    assert result.calls[["agent", "reply", "outcome"]].values.tolist() == [
        [worker, "no idea", "fallback"] for worker in (1, 3)
    ]
    assert replay("a", agents=agents).identical


def test_each_role_has_its_own_fallback():
    stuck = Fallback("stuck")
    rates = run(small(), "planner", agents={"planner": Answers([1] * 3, stuck, 3)}).summary.rates
    assert rates == [21] * 3
    judged = run(small("bounded"), "judge", agents={"judge": Answers(False, stuck, 2)})
    assert not judged.workers["satisfied"].any() and judged.summary.fallbacks == 5
    voted = run(small("democratic"), "voter", agents={"voter": Answers(0, stuck, 3)})
    assert voted.ballots.query("year == 1")["candidate"].isna().all()
    stood = run(
        small("democratic", days=4), "candidate", agents={"candidate": Answers(0, stuck, 3)}
    )
    assert stood.platforms.empty and stood.summary.fallbacks == 3


@pytest.mark.parametrize(("role", "action"), [("worker", np.nan), ("planner", None), ("voter", -1)])
def test_none_nan_and_minus_one_are_decisions(role, action):
    scenario = small("democratic", elections__binding=False, days=30)
    result = run(scenario, "a", agents={role: Answers(action, action, 0)})
    assert result.summary.fallbacks == 0 and result.calls.empty


def test_too_many_stop_the_run_and_are_asked_afresh():
    scenario = small(population__size=20)
    with pytest.raises(RunStopped, match="server is down") as stop:
        run(scenario, "a", agents={"worker": Answers(30, Fallback("server is down"), 2)})
    assert stop.value.cause == "fallbacks"
    result = resume("a", agents={"worker": Answers(30, 35, 2)})
    assert result.summary.fallbacks == 0 and set(result.workers.query("day == 2")["hours"]) == {35}


def test_rows_that_do_not_fit_are_refused():
    with pytest.raises(InputError, match="do not fit"):
        run(small(), "a", agents={"worker": Answers(30, Fallback("why", [7]), 0)})
