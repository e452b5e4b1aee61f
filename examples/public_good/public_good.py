"""A public good as a package: one mechanism and one measure. `study.toml` is its study."""

from typing import Any

import numpy as np
from llm_economist.graph import Result
from llm_economist.mechanisms import Day, Mechanism, Number


class Fund(Mechanism):
    """Workers give to a fund, which is matched and shared equally."""

    match: float = 1.5
    answers = {"worker": {"give": Number(0, 100, default=0)}}
    columns = {"received": 0.0}
    facts = {
        "worker": "GIVE is the percent of your pay after tax that you give to a common fund. All "
        "that is given is multiplied by {{ match }}, and shared equally among all workers. The "
        "fund last paid you {{ received|money }}."
    }

    def respond(self, day: Day, rng: np.random.Generator) -> dict[str, Any]:
        """A selfish worker gives all if its own share of its gift is more than the gift."""
        return {"give": 100 * (self.match * day.weight > day.weight.sum())}

    def settle(self, day: Day, rng: np.random.Generator) -> dict[str, Any]:
        given = (day.income - day.tax).clip(min=0) * day["give"] / 100
        received = self.match * day.mean(given)
        return {"consumption": day.consumption - given + received, "received": received}


def free_riders(result: Result) -> float:
    """The share of people who gave nothing on the last day."""
    last = result.workers[result.workers["day"] == result.summary.days_done - 1]
    return float(np.average(last["give"] == 0, weights=last["weight"]))
