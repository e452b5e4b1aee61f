"""An election: candidates publish platforms, workers vote, and the votes are counted."""

from typing import Any, cast

import numpy as np

from ...agents.models.halt import together
from ...agents.personas import views
from ...agents.roles import Offer, Platform, VoterObservation
from ...tools.arrays import Floats, seeded
from ...tools.errors import InputError
from ...tools.toolkit import call, income_tax
from ..events import ElectionHeld
from ..observations import planner_sees, workers_see
from ..state import Bid, Contender, State, Update, updated
from ..world import World
from .acting import act, cohort_of, cohort_turn, column, gathered, watched

MAX_PLATFORM = 400


def _field(world: World, state: State) -> tuple[Contender | None, list[Contender]]:
    """The incumbent, if it may stand, and its rivals."""
    settings, leader = world.scenario.elections, state["leader"]
    rng = seeded(world.scenario.seed, state["day"], "field")
    if settings.candidates == "workers":
        leader = leader if leader and leader["stands"] else None
        pool = world.groups.representative[world.groups.representative != (leader["id"] if leader else -1)]
        chosen = rng.choice(pool, min(len(pool), settings.ballot_size - bool(leader)), replace=False)
        return leader, [Contender(id=each, worker=each, outlook="", stands=True) for each in sorted(chosen.tolist())]
    by_income = np.argsort(world.economy.baseline_income, kind="stable")

    def person(number: int, rank: float, outlook: str) -> Contender:
        return Contender(id=number, worker=int(by_income[int(rank * len(by_income))]), outlook=outlook, stands=False)

    outlooks = [
        views("outlooks")[i] for i in np.resize(rng.permutation(len(views("outlooks"))), settings.ballot_size - 1)
    ]
    rivals = [person(state["challengers"] + i, each["rank"], each["text"]) for i, each in enumerate(outlooks, 1)]
    return leader if leader and not leader["stands"] else person(0, 0.5, ""), rivals


def _taxed(world: World, income: Floats, rates: list[float]) -> dict[str, Any]:
    return call(income_tax, income=income, edges=world.society.start.edges, rates=rates)


def _bid(world: World, state: State, person: Contender, platform: object) -> Bid:
    if not isinstance(platform, Platform):
        raise InputError(f"A candidate must answer with a Platform or None, not with {platform!r:.80}.")
    delta = np.nan_to_num(column(platform.delta, "candidate", len(state["rates"]), -np.inf, np.inf))
    rates = world.scenario.limits.shifted(state["rates"], delta)
    return Bid(
        person=person,
        incumbent=person == state["leader"],
        text=" ".join(str(platform.text).split())[:MAX_PLATFORM],
        thought=str(platform.thought)[: max(MAX_PLATFORM, 2 * world.desk.pack.options.thought_length)],
        rates=rates,
        rebate=_taxed(world, world.economy.skill * state["hours"][world.groups.of], rates)["rebate"],
    )


async def candidates(world: World, state: State) -> Update:
    leader, rivals = _field(world, state)
    state = updated(state, {"leader": leader})
    field = ([leader] if leader else []) + rivals
    with watched(world, state, "candidate", least=100) as update:
        answers = await together(
            [act(world, state, "candidate", p["id"], planner_sees(world, state, p), len(world.economy)) for p in field]
        )
    platforms = [platform for platform, _ in answers]
    if leader and platforms[0] is None and any(platforms):
        platforms[0] = Platform([0.0] * len(state["rates"]))  # an incumbent with no platform stands on its record
    bids = [
        _bid(world, state, p, platform) for p, platform in zip(field, platforms, strict=True) if platform is not None
    ]
    return update | {
        "leader": leader,
        "challengers": state["challengers"] + sum(not each["stands"] for each in rivals),
        "bids": bids,
        "standing": list(range(len(bids))),
        "round": 0,
        "memory": {key: value for _, memory in answers for key, value in memory.items()},
    }


async def voters(world: World, state: State) -> Update:
    cohort = cohort_of(state)
    people = workers_see(world, state, world.cohorts[cohort])
    offers: list[Offer] = []
    for bid in (state["bids"][i] for i in state["standing"]):
        person = bid["person"]
        schedule = people.schedule.with_rates(bid["rates"])
        tax = _taxed(world, people.income, bid["rates"])["tax"]
        worker = person["worker"] if person["stands"] else None
        offers.append(Offer(person["id"], bid["incumbent"], worker, bid["text"], schedule, tax, bid["rebate"]))
    # Models favour a position on the ballot, so each voter gets its own order.
    rng = seeded(world.scenario.seed, state["day"], "ballot", cohort, state["round"])
    order = rng.random((len(people.hours), len(offers))).argsort(axis=1)
    action, update = await cohort_turn(
        world, state, "voter", VoterObservation(state["round"], people, offers, order), len(order)
    )
    votes = np.nan_to_num(column(action, "voter", len(order), -1, len(offers) - 1), nan=-1)
    return update | {"answers": {str(cohort): votes.astype(np.int64)}}


def _count(world: World, state: State, year: int) -> tuple[list[int], float]:
    """The standing bids from most votes to fewest, with ties drawn by lot, and the first one's share."""
    standing = state["standing"]
    votes = gathered(world, state).astype(np.int64)
    ids = [*(state["bids"][i]["person"]["id"] for i in standing), None]
    if world.record:
        ballots = zip(
            world.groups.representative.tolist(),
            cast("list[int]", votes.tolist()),
            world.groups.size.tolist(),
            strict=True,
        )
        world.record.add_ballots(year, state["round"], [(voter, ids[vote], size) for voter, vote, size in ballots])
    totals = np.bincount(votes[votes >= 0], world.groups.size[votes >= 0], len(standing))
    lots = seeded(world.scenario.seed, state["day"], "tie", state["round"]).random(len(standing))
    ranked = [standing[i] for i in map(int, np.lexsort((lots, -totals)))]
    return (ranked, float(totals.max() / totals.sum())) if totals.any() else ([], 0.0)


def tally(world: World, state: State) -> Update:
    settings = world.scenario.elections
    year = state["day"] // world.scenario.year_length
    ranked, share = _count(world, state, year) if state["standing"] else ([], 0.0)
    if settings.rule == "runoff" and share <= 0.5 and len(ranked) > 2:
        return {"answers": None, "standing": sorted(ranked[:2]), "round": state["round"] + 1}
    won = state["bids"][ranked[0]] if ranked else None
    leader = won["person"] if won else state["leader"]
    losers = [
        key
        for key in state["memory"]
        if key.startswith("candidate/") and not (leader and key == f"candidate/{leader['id']}")
    ]
    update: Update = {
        "answers": None,
        "bids": [],
        "standing": [],
        "round": 0,
        "leader": leader,
        "memory": dict.fromkeys(losers),
    }
    if won:
        update["rates" if settings.binding else "promise"] = won["rates"]
    if world.record:
        world.record.add_platforms(year, state["bids"], won)
    world.emit(ElectionHeld(year, won["person"]["id"] if won else None, share))
    return update
