import json
import os
import pty
import signal
from pathlib import Path
from typing import TypedDict

import numpy as np
import pytest
from helpers import cli, flags, small, spawn
from langgraph.checkpoint.memory import InMemorySaver
from langgraph.graph import START, StateGraph
from langgraph.types import Command
from llm_economist.graph import InputError, build_graph, load_run, replay, run

THREAD = {"configurable": {"thread_id": "a"}}
HUMAN = {
    "planner.kind": "human",
    "workers.kind": "rational",
    "population.size": 5,
    "days": 4,
    "year_length": 1,
}


class Player:
    """A command with a terminal for its standard input."""

    def __init__(self, *arguments):
        self.keyboard, terminal = pty.openpty()
        self.process = spawn(*arguments, stdin=terminal)
        os.close(terminal)

    def read(self):
        shown = ""
        while not shown.endswith("\n> ") and (sign := self.process.stderr.read(1)):
            shown += sign
        return shown

    def type(self, line):
        os.write(self.keyboard, f"{line}\n".encode())
        return self.read()

    def end(self):
        printed = self.process.communicate(timeout=100)[0]
        os.close(self.keyboard)
        return self.process.returncode, printed


@pytest.mark.slow
def test_a_person_plays_slips_stops_and_resumes():
    player = Player("run", "isoelastic", "--out", "a", *flags(HUMAN))
    assert "This is move 1" in player.read()
    for slip, reason in (
        ("", "exactly 3"),
        ("5 5", "not 2"),
        ("5 five 5", "plain"),
        ("60 60 60", "at most 20"),
    ):
        assert reason in player.type(slip)
    assert 'Your notes: "try 25"' in player.type("+5, 0, -2.5 # try 25")
    player.process.send_signal(signal.SIGINT)
    assert player.end()[0] == 130
    assert "needs a terminal" in cli("resume", "a").stderr
    Path("a/checkpoints.sqlite").unlink()
    player = Player("resume", "a", "--json")
    assert "This is move 2" in player.read() and "This is move 3" in player.type(
        '{"DELTA": [1, 1, 1]}'
    )
    player.type("[1 1 1]")
    code, printed = player.end()
    assert (code, json.loads(printed)["rates"], json.loads(printed)["calls"]) == (
        0,
        [27, 22, 19.5],
        0,
    )
    assert load_run("a").calls["notes"].tolist() == ["try 25", "", ""] and replay("a").identical


@pytest.mark.slow
def test_the_end_of_input_is_a_stop():
    player = Player("run", "isoelastic", "--out", "a", *flags(HUMAN))
    player.read()
    os.write(player.keyboard, b"\x04")
    assert "llm-economist resume a" in player.read() and player.end()[0] == 130


@pytest.mark.parametrize("out", [None, "a"])
def test_without_a_terminal_the_graph_interrupts(out):
    graph = build_graph(small().changed(HUMAN), checkpointer=InMemorySaver(), out=out)

    def asked(given):
        return graph.invoke(given, THREAD)["__interrupt__"][0].value

    assert "This is move 1" in asked({})["prompt"]
    assert (
        "exactly 3" in asked(Command(resume=[5]))["error"]
        and "plain" in asked(Command(resume=[1, None, 1]))["error"]
    )
    assert asked(Command(resume=[5, 0, -5]))["error"] is None
    assert (
        'Your notes: "mine"'
        in asked(Command(resume={"DELTA": [1, 1, 1], "NOTES": "mine"}))["prompt"]
    )
    assert graph.invoke(Command(resume=np.ones(3)), THREAD)["rates"] == [27, 22, 17]
    assert not out or (replay(out).identical and len(load_run(out).calls) == 3)


def test_a_parents_checkpointer_serves():
    class Outer(TypedDict):
        rates: list

    inner = build_graph(small().changed(HUMAN | {"days": 2}))
    outer = (
        StateGraph(Outer)
        .add_node("economy", inner)
        .add_edge(START, "economy")
        .compile(InMemorySaver())
    )
    assert outer.invoke({}, THREAD)["__interrupt__"]
    assert outer.invoke(Command(resume=[1, 2, 3]), THREAD)["rates"] == [21, 22, 23]


def test_with_neither_it_is_refused_before_any_call(endpoint):
    scenario = small(endpoint=endpoint, planner__kind="human")
    for start in (lambda: build_graph(scenario).invoke({}), lambda: run(scenario, "a")):
        with pytest.raises(InputError, match="needs a terminal"):
            start()
    assert not endpoint.requests and not Path("a").exists()
