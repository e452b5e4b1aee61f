"""Starting a game, taking one up, and making a move. Asking twice does each only once."""

import hashlib
import json
import math
import secrets
import threading
import time
from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from ...agents.llm.inbox import HumanInbox, PendingQuestion
from ...analysis.benchmark.levels import Level
from ...analysis.game_score import rates_so_far
from ...graph import InputError, Result, Stop
from ...graph.record import Folder, is_live
from ...graph.running.runner import run_session
from ...graph.running.session import Session
from ...graph.setup import UserObjects
from ...tools.io.files import writing_to
from ...tools.settings import on_one_line
from ..folders import kind_of
from ..visits import Visit, address
from .games import MAX_NAME, Player, added_answers, is_unfinished_game, needs_nothing

AT_THE_PAGE = UserObjects(plays_in_page=True)
MAX_ECONOMY = 999_999
Form = Mapping[str, Sequence[str]]
_SHORT_WAIT, _LONG_WAIT = 3, 60
_one_at_a_time = defaultdict[Path, threading.Lock](threading.Lock)
"""By the game's folder."""


def _field(form: Form, name: str, default: str = "") -> str:
    return form.get(name, [default])[0]


def _number(text: str, what: str) -> float:
    with suppress(ValueError):
        if math.isfinite(value := float(text.replace(",", ".").strip(" %"))):
            return value
    raise InputError(f"{what} must be a number, not '{text:.20}'.")


def rates_in(result: Result, typed: Sequence[str]) -> list[float]:
    """The rates of a form."""
    if len(typed) != (size := len(result.society.start.edges)):
        raise InputError(f"Give {size} rates, one a bracket.")
    return [_number(text, "A rate") for text in typed]


def allowed_rates(result: Result, now: list[float]) -> list[tuple[float, float]]:
    """The lowest and the highest to which each rate may move."""
    ends = (result.scenario.limits.shifted(now, [step] * len(now)) for step in (-100, 100))
    return [(round(low, 6), round(high, 6)) for low, high in zip(*ends, strict=True)]


def _next_turn(path: Path, seconds: float) -> PendingQuestion | None:
    """A rule-based year takes a moment, so the next page can show the next move at once."""
    end = time.monotonic() + seconds
    while (turn := HumanInbox(path).turn()) is None and time.monotonic() < end and is_live(path):
        time.sleep(0.05)
    return turn


def _play(session: Session) -> None:
    """Run a game in this process. If the viewer ends, it can be taken up like any killed run."""
    has_begun = threading.Event()

    def play() -> None:
        with suppress(Stop), session.live.shown():  # the run's summary says why it stopped
            has_begun.set()
            run_session(session)

    threading.Thread(target=play, name="llm-economist-game", daemon=True).start()
    has_begun.wait()


def start(visit: Visit, form: Form) -> str:
    """Begin a game in one of the benchmark's economies. Returns where to go."""
    if kind_of(visit.catalogue.root):
        raise InputError("A new game needs a folder of its own. View the folder above this one.")
    level, economy = (
        Level(_field(form, "level", "medium")),
        _number(_field(form, "economy", "0"), "The economy"),
    )
    if not (economy.is_integer() and 0 <= economy <= MAX_ECONOMY):
        raise InputError(f"The economy must be a whole number from 0 to {MAX_ECONOMY:,}.")
    name = on_one_line(_field(form, "name"))[:MAX_NAME]
    # A level may begin with another's economies. The end of a game there would give its own away.
    is_apart = level.rules.draws_of is not None
    player = Player(name=name, level=level.name, economy=int(economy), is_apart=is_apart)
    # The page draws `once` each time that it is shown, so a double click names one folder twice.
    once = _field(form, "once") or secrets.token_hex()
    tag = hashlib.sha256(f"{once} {player}".encode()).hexdigest()[:8]
    folder = visit.catalogue.root / f"game-{level.name}-{player.economy}-{tag}"
    with _one_at_a_time[folder]:
        if not Folder(folder).holds_run:
            with writing_to(folder):
                folder.mkdir(exist_ok=True)
                player.save(folder, visit.token)
            scenario = level.scenario({"planner.kind": "human"})
            scenario = scenario.changed(
                level.hidden(int(economy) + is_apart * (MAX_ECONOMY + 1)).keys
            )
            _play(Session.start(scenario, folder, AT_THE_PAGE))
    _next_turn(folder, _SHORT_WAIT)
    return address("play", path=visit.catalogue.name_of(folder))


def _take_up(visit: Visit, result: Result) -> None:
    """Have the game running, unless it is over."""
    if not result.scenario.has_human:
        raise InputError("No person plans in this run.")
    if is_live(visit.folder) or not is_unfinished_game(result):
        return
    if not needs_nothing(result):
        raise InputError(
            "This game has stopped, and only one with rule-based workers goes on from here. Use "
            "`resume --view`."
        )
    _play(Session.reopen(result, None, AT_THE_PAGE))


def go_on(visit: Visit, form: Form) -> str:
    """Take up a game that has stopped."""
    with _one_at_a_time[visit.folder]:
        _take_up(visit, Result(visit.folder))
    _next_turn(visit.folder, _SHORT_WAIT)
    return address("play", path=visit.path)


def _answer(
    result: Result, turn: PendingQuestion, now: list[float], rates: list[float], form: Form
) -> None:
    for rate, (low, high) in zip(rates, allowed_rates(result, now), strict=True):
        if not low <= rate <= high:
            raise InputError(
                f"A rate may move by at most {result.scenario.limits.max_shift:g} points, so "
                f"{rate:g} is not allowed. Give one from {low:g} to {high:g}."
            )
    changes = [round(new - old, 6) for new, old in zip(rates, now, strict=True)]
    reply = {"NOTES": _field(form, "notes"), "MESSAGE": _field(form, "message"), "DELTA": changes}
    reply |= {name.upper(): _field(form, f"answer-{name}") for name in added_answers(result)}
    HumanInbox(result.path).answer(turn.id, json.dumps(reply))


def move(visit: Visit, form: Form) -> str:
    """Make the move that the form is for, unless it has been made with these rates."""
    result = Result(visit.folder)
    number, rates = (
        int(_number(_field(form, "turn"), "The move")),
        rates_in(result, form.get("rate", [])),
    )
    with _one_at_a_time[visit.folder]:
        _take_up(visit, result)
        end = time.monotonic() + _LONG_WAIT
        # An answer that has just been given shows once its year has opened.
        while len(known := rates_so_far(result)) == number and time.monotonic() < end:
            if (turn := _next_turn(visit.folder, 0.2)) is None and is_live(visit.folder):
                continue
            if turn and turn.day == number * result.scenario.year_length:
                Player.of(visit.folder).save(visit.folder, visit.token)
                _answer(result, turn, known[-1], rates, form)
                _next_turn(visit.folder, _SHORT_WAIT)
                return address("play", path=visit.path)
            known = rates_so_far(result)
            break
    if not (0 < number < len(known) and np.allclose(known[number], rates)):
        raise InputError("That move is over, so these rates were not used. Look at the game again.")
    _next_turn(visit.folder, _SHORT_WAIT)
    return address("play", path=visit.path)
