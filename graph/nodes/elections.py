"""An election: candidates publish platforms, workers vote, and the votes are counted."""

import numpy as np

from ...agents.observations import Offer, Platform, VoterObservation
from ...agents.personas import bundled_views
from ...agents.roles import CANDIDATE, VOTER
from ...models import gather_all
from ...tools.arrays import Floats, seeded
from ...tools.errors import InputError
from ...tools.settings import MAX_SPEECH
from ...tools.toolkit import TaxedByTool, income_tax, invoke_tool
from ...tools.welfare import workers_at
from ..events import ElectionHeld
from ..state import (
    Candidate,
    CohortTask,
    Election,
    PublishedPlatform,
    State,
    Update,
    done_today,
    updated,
)
from .context import RunContext
from .mechanisms.answers import after_election
from .mechanisms.showing import shown_to
from .observations import politician_sees, task_in, workers_see
from .turns import as_column, cohort_turn, finish_turns, gathered, take_turn


def _nominees(context: RunContext, state: State) -> tuple[Candidate | None, list[Candidate]]:
    """The incumbent, if it may stand, and its rivals."""
    settings, leader = context.scenario.elections, state["election"]["leader"]
    rng, economy = seeded(context.scenario.seed, state["day"], "field"), context.economy
    if settings.candidates == "workers":
        leader = leader if leader and leader["is_worker"] else None
        deciders = context.groups.representative
        pool = deciders[deciders != (leader["id"] if leader else -1)]
        places = settings.ballot_size - 1 if leader else settings.ballot_size
        size = context.groups.size[context.groups.of[pool]]
        chance = size / size.sum() if economy.is_weighted and len(pool) else None
        chosen = sorted(rng.choice(pool, min(len(pool), places), replace=False, p=chance).tolist())
        return leader, [
            Candidate(id=worker, worker=worker, outlook="", is_worker=True) for worker in chosen
        ]

    def politician(number: int, rank: float, outlook: str) -> Candidate:
        worker = int(workers_at(np.array([rank]), economy.baseline_income, economy.headcount)[0])
        return Candidate(id=number, worker=worker, outlook=outlook, is_worker=False)

    outlooks = bundled_views("outlooks")
    drawn = np.resize(rng.permutation(len(outlooks)), settings.ballot_size - 1).tolist()
    rivals = [
        politician(number, outlooks[i]["rank"], outlooks[i]["text"])
        for number, i in enumerate(drawn, state["election"]["challengers"] + 1)
    ]
    return leader if leader and not leader["is_worker"] else politician(0, 0.5, ""), rivals


def _tax(context: RunContext, income: Floats, rates: list[float]) -> Floats:
    edges = context.society.start.edges
    return invoke_tool(income_tax, income=income, edges=edges, rates=rates)["tax"]


def _published(
    context: RunContext, state: State, person: Candidate, platform: object
) -> PublishedPlatform:
    if not isinstance(platform, Platform):
        raise InputError(
            f"A candidate must answer with a Platform or None, not with {platform!r:.80}."
        )
    delta = as_column(platform.delta, CANDIDATE, len(state["rates"]), -np.inf, np.inf)
    rates = context.scenario.limits.shifted(state["rates"], np.nan_to_num(delta))
    hours = context.groups.everyones_hours(state["hours"])
    economy = context.society.on_day(state["day"] - 1).economy
    schedule = TaxedByTool(context.society.start.with_rates(rates), economy)
    changes = state.get("changes", {})
    tax = schedule.tax(changes.get("reported_income", economy.skill * hours))
    longest_thought = max(MAX_SPEECH, 2 * context.call_context.pack.options.thought_length)
    return PublishedPlatform(
        person=person,
        incumbent=person == state["election"]["leader"],
        text=" ".join(str(platform.text).split())[:MAX_SPEECH],
        thought=str(platform.thought)[:longest_thought],
        rates=rates,
        rebate=float(economy.rebate(tax, changes.get("spending", 0.0))),
    )


async def candidates(context: RunContext, state: State) -> Update:
    """Each candidate publishes a platform, or withdraws."""
    leader, rivals = _nominees(context, state)
    state = updated(state, {"election": state["election"] | {"leader": leader}})
    people = [leader, *rivals] if leader else rivals
    shown = await shown_to(context, state, CANDIDATE)
    turns = await gather_all(
        [
            take_turn(
                context,
                state,
                CANDIDATE,
                politician_sees(context, state, person, shown),
                person["id"],
            )
            for person in people
        ]
    )
    update = finish_turns(context, state, CANDIDATE.name, CANDIDATE.min_decisions, *turns)
    offered = [turn.action for turn in turns]
    if leader and offered[0] is None and any(offered):
        offered[0] = Platform([0.0] * len(state["rates"]))  # the incumbent stands on its record
    platforms = [
        _published(context, state, person, platform)
        for person, platform in zip(people, offered, strict=True)
        if platform is not None
    ]
    election = Election(
        leader=leader,
        challengers=state["election"]["challengers"]
        + sum(not rival["is_worker"] for rival in rivals),
        promise=None,
        platforms=platforms,
        standing=list(range(len(platforms))),
        round=0,
    )
    return update | {"election": election} | done_today(state, "candidates")


async def voters(context: RunContext, state: State | CohortTask) -> Update:
    """A cohort votes."""
    task = await task_in(context, state, VOTER)
    people = workers_see(context, task, at_election=True)
    offers = [
        Offer(
            candidate=platform["person"]["id"],
            incumbent=platform["incumbent"],
            worker=platform["person"]["worker"] if platform["person"]["is_worker"] else None,
            text=platform["text"],
            schedule=people.schedule.with_rates(platform["rates"]),
            tax=_tax(context, people.income, platform["rates"]),
            rebate=platform["rebate"],
        )
        for platform in task["ballot"]
    ]
    # Models favour a position on the ballot, so each voter gets its own order.
    rng = seeded(context.scenario.seed, task["day"], "ballot", task["cohort"], task["round"])
    order = rng.random((len(people.hours), len(offers))).argsort(axis=1)
    seen = VoterObservation(task["round"], people, offers, order)
    return await cohort_turn(context, task, VOTER, seen, -1, len(offers) - 1)


def _count(context: RunContext, state: State, year: int) -> tuple[list[int], float]:
    """Those standing, from most votes to fewest with ties drawn by lot, and the first's share."""
    election, groups = state["election"], context.groups
    standing = election["standing"]
    votes = np.nan_to_num(gathered(context, state)["values"], nan=-1).astype(np.int64)
    if context.record:
        ids = dict(enumerate(election["platforms"][i]["person"]["id"] for i in standing))
        choices = [ids.get(vote) for vote in votes.tolist()]  # None for an abstention
        ballots = zip(groups.representative.tolist(), choices, groups.size.tolist(), strict=True)
        context.record.add_ballots(year, election["round"], list(ballots))
    totals = np.bincount(votes[votes >= 0], groups.size[votes >= 0], len(standing))
    lots = seeded(context.scenario.seed, state["day"], "tie", election["round"]).random(
        len(standing)
    )
    ranked = [standing[i] for i in map(int, np.lexsort((lots, -totals)))]
    return (ranked, float(totals.max() / totals.sum())) if totals.any() else ([], 0.0)


def tally(context: RunContext, state: State) -> Update:
    """Count the votes, and either call a runoff or put the winner in office."""
    settings, election = context.scenario.elections, state["election"]
    year = state["day"] // context.scenario.year_length
    ranked, share = _count(context, state, year) if election["standing"] else ([], 0.0)
    if settings.rule == "runoff" and share <= 0.5 and len(ranked) > 2:
        runoff = {"standing": sorted(ranked[:2]), "round": election["round"] + 1}
        return {"answers": None, "election": election | runoff}
    won = election["platforms"][ranked[0]] if ranked else None
    leader = won["person"] if won else election["leader"]
    kept = f"candidate/{leader['id']}" if leader else None
    losers = [key for key in state["memory"] if key.startswith("candidate/") and key != kept]
    if context.record:
        context.record.add_platforms(year, election["platforms"], won)
    context.emit(ElectionHeld(year, won["person"]["id"] if won else None, share))
    update: Update = {}
    if won and settings.binding and context.rulebook.with_hook("after_election"):
        hooks = after_election(context, state["day"], won["text"])
        update["next_answers"] = context.wait_for_hooks(hooks)
    return update | {
        **done_today(state, "tally"),
        "answers": None,
        "memory": dict.fromkeys(losers),
        "rates": won["rates"] if won and settings.binding else state["rates"],
        "election": Election(
            leader=leader,
            challengers=election["challengers"],
            promise=won["rates"] if won and not settings.binding else None,
            platforms=[],
            standing=[],
            round=0,
        ),
    }
