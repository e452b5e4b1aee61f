"""Mechanisms and agents that several tests share."""

import numpy as np
from llm_economist.agents import get_model
from llm_economist.mechanisms import Choice, Flag, Mechanism, Number, Text


class Fund(Mechanism):
    match: float = 1.5
    answers = {"worker": {"give": Number(0, 100, default=0)}}
    columns = {"received": 0.0}
    facts = {"worker": "GIVE is the percent that you give. The fund paid you {{ received|money }}."}

    def settle(self, day, rng):
        given = day.income * day["give"] / 100
        received = self.match * day.mean(given)
        return {"consumption": day.consumption - given + received, "received": received}


class Survey(Mechanism):
    """It only asks and tells."""

    answers = {
        "worker": {"calm": Flag(), "mood": Choice(["low", "high"]), "words": Text(30)},
        "planner": {"target": Number(1, 9, default=5), "motto": Text(20)},
    }
    facts = {
        role: f"To the {role}: target {{{{ target }}}}, calm {{{{ calm }}}}."
        for role in ("worker", "judge", "voter", "candidate", "planner")
    }


class Newspaper(Mechanism):
    columns = {"headline": ""}
    facts = dict.fromkeys(["worker", "planner"], "Today's paper: {{ headline|quoted }}")

    async def settle(self, day, rng):
        reply = await get_model().ainvoke(f"Day {day.day}: hours were {day.mean(day.hours):.1f}.")
        return {"headline": reply.text}


class Answering:
    """A worker who keeps its hours, gives these answers, and keeps what it saw."""

    def __init__(self, **answers):
        self.answers, self.seen = answers, []

    async def act(self, seen, memory, rng):
        self.seen.append(seen)
        answers = {k: v(seen) if callable(v) else v for k, v in self.answers.items()}
        return {"hours": seen.hours} | answers, memory


class Planning:
    def __init__(self, **answers):
        self.answers, self.seen = answers, []

    async def act(self, seen, memory, rng):
        self.seen.append(seen)
        return {"delta": np.zeros(len(seen.schedule.rates))} | self.answers, memory


def weighted_table(rows=30):
    rng = np.random.default_rng(0)
    pairs = zip(rng.lognormal(10.8, 0.6, rows).round(), rng.integers(1, 90, rows), strict=True)
    with open("people.csv", "w") as file:  # noqa: PTH123
        file.write("income,weight\n" + "".join(f"{pay},{weight}\n" for pay, weight in pairs))
    return {"population__source": "people.csv", "population__size": None}
