"""Playing the planner in the page."""

import json
import math
import secrets
import threading
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from ...agents.llm.seat import Seat, Turn
from ...graph import InputError, Result, Stop
from ...graph.game.planner_view import planner_sees
from ...graph.record import is_live
from ...graph.running.runner import new_folder, run_session
from ...graph.running.session import Session
from ...graph.setup import UserObjects
from ...prompts.variables import Planner
from .. import formatting
from ..benchmark.levels import LEVELS, Level
from ..controls import rivals
from ..rehearsals import prompt_builder
from ..report import policy_charts
from .catalogue import kind_of
from .visits import Opened, Page, Visit, address

AT_THE_PAGE = UserObjects(plays_in_page=True)
Form = Mapping[str, Sequence[str]]
_WAIT_SECONDS = 3


def _facts(result: Result, turn: Turn) -> Planner | None:
    """The figures that the planner's prompt is made from."""
    with result.reading() as record:
        state = record.snapshot(turn.day // result.scenario.year_length)
    if state is None:
        return None
    notes = state["memory"].get("planner/0", {}).get("notes", {}).get("0", "")
    prompts = prompt_builder(result.society, result.folder.pack())
    return prompts.planner(planner_sees(result.society, state), {0: notes})[0]


def _needs_nothing(result: Result) -> bool:
    """Whether going on calls no model, and runs no code but this program's."""
    scenario, manifest = result.scenario, result.manifest
    return not (scenario.model_roles or scenario.installed_roles or manifest.passed)


def _standings(visit: Visit, opened: Opened) -> list[list[str]] | None:
    """None while the others are playing."""
    result, summary = opened.result, opened.result.summary
    key = "rivals", result.path, result.manifest.id, summary.scored_year
    others = visit.background.get(key, lambda: rivals(result)) if opened.is_solved else None
    if others is None:
        return None
    best = result.solution.optimal.rates, None if summary.share_of_gain is None else 1.0
    players = {"You": (summary.scored_rates or summary.rates, summary.share_of_gain)}
    return [["Planner", "Final rates, %", "Share of the possible gain"]] + [
        [name, formatting.rates(rates), formatting.percent(share)]
        for name, (rates, share) in (players | others | {"The optimum": best}).items()
    ]


def game(visit: Visit) -> Page:
    """The open turn, or the end of the game. With no run, the form that starts one."""
    if kind_of(visit.folder) != "run":
        economy = secrets.randbelow(10_000)
        return "new_game.html.j2", {
            "title": "Play",
            "levels": LEVELS,
            "economy": economy,
            "poll": 0,
        }
    result = Result(visit.folder).unsolved()
    summary, scenario = result.summary, result.scenario
    if not scenario.has_human:
        raise InputError(
            "This run's planner is not `human`. Fork it with --set planner.kind=human."
        )
    turn = Seat(visit.folder).turn() if summary.status == "running" else None
    values: dict[str, Any] = {"standings": None, "figures": {}}
    if summary.status == "finished":
        opened = visit.opened(visit.folder)
        drawn = {
            "welfare": policy_charts.welfare({"You": opened.result}, opened.is_solved),
            "schedules": policy_charts.schedules({"You": opened.result}, opened.is_solved),
        }
        values = {"standings": _standings(visit, opened), "figures": drawn}
    limits, sign = scenario.limits, result.society.baseline.currency
    brackets = [
        {
            "from": f"{sign}{edge:,.0f}",
            "rate": round(rate, 6),
            "lowest": round(max(rate - limits.max_shift, limits.min_rate), 6),
            "highest": round(min(rate + limits.max_shift, limits.max_rate), 6),
        }
        for edge, rate in zip(summary.edges, summary.rates, strict=True)
    ]
    return "game.html.j2", values | {
        "title": "The planner's seat",
        "summary": summary,
        "days": scenario.days,
        "turn": turn,
        "move": turn and turn.day // scenario.year_length,
        "moves": (scenario.days - 1) // scenario.year_length,
        "facts": turn and _facts(result, turn),
        "shows_changes": scenario.planner.welfare == "change",
        "rates": formatting.rates,
        "brackets": brackets,
        "can_go_on": _needs_nothing(result),
        "poll": 5 if values["standings"] else 1,
    }


def _wait_for_turn(path: Path) -> None:
    """A rule-based year takes a moment, so the next page can show the next turn at once."""
    end = time.monotonic() + _WAIT_SECONDS
    while time.monotonic() < end and is_live(path) and Seat(path).turn() is None:
        time.sleep(0.05)


def _play(visit: Visit, session: Session) -> str:
    """Run a game in this process. If the viewer ends, it can be taken up like any killed run."""
    has_begun = threading.Event()

    def play() -> None:
        with suppress(Stop), session.live.shown():  # the run's summary says why it stopped
            has_begun.set()
            run_session(session)

    threading.Thread(target=play, name="llm-economist-game", daemon=True).start()
    has_begun.wait()
    _wait_for_turn(session.folder.path)
    return address("play", path=visit.catalogue.name_of(session.folder.path))


def _number(text: str, what: str) -> float:
    with suppress(ValueError):
        if math.isfinite(value := float(text.replace(",", ".").strip(" %"))):
            return value
    raise InputError(f"{what} must be a number, not '{text:.20}'.")


def start(visit: Visit, form: Form) -> str:
    """Begin a game in one of the benchmark's economies. Returns where to go."""
    if kind_of(visit.catalogue.root):
        raise InputError("A new game needs a folder of its own. View the folder above this one.")
    level = Level(form.get("level", ["medium"])[0])
    economy = int(abs(_number(form.get("economy", ["0"])[0], "The economy")))
    scenario = level.scenario({"planner.kind": "human"})
    scenario = scenario.changed(level.hidden(economy).keys)
    folder = new_folder(f"game-{level.name}", visit.catalogue.root)
    return _play(visit, Session.start(scenario, folder, AT_THE_PAGE))


def go_on(visit: Visit, form: Form) -> str:
    """Take up a game that has stopped."""
    result = Result(visit.folder)
    if not (result.scenario.has_human and _needs_nothing(result)):
        raise InputError(
            "Only a game with rule-based workers goes on from here. Use `resume --view`."
        )
    return _play(visit, Session.reopen(result, None, AT_THE_PAGE))


def move(visit: Visit, form: Form) -> str:
    """Answer the open turn with new rates."""
    if not is_live(visit.folder):
        raise InputError("This run has stopped, so these rates were not used.")
    now = Result(visit.folder).unsolved().summary.rates
    rates = [_number(text, "A rate") for text in form.get("rate", [])]
    if len(rates) != len(now):
        raise InputError(f"Give {len(now)} rates, one a bracket.")
    changes = [round(new - old, 6) for new, old in zip(rates, now, strict=True)]
    notes, message = (form.get(name, [""])[0] for name in ("notes", "message"))
    reply = {"NOTES": notes, "MESSAGE": message, "DELTA": changes}
    Seat(visit.folder).answer(form.get("turn", [""])[0], json.dumps(reply))
    _wait_for_turn(visit.folder)
    return address("play", path=visit.path)
