"""A mechanism that is wrong gets a clear error, and costs no call."""

import importlib.util
import sys
from pathlib import Path

import numpy as np
import pytest
from helpers import assert_same, small, stopped, write_pack
from langgraph.checkpoint.memory import InMemorySaver
from llm_economist.analysis import run_study
from llm_economist.graph import InputError, build_graph, replay, resume, run, served_graph
from llm_economist.mechanisms import Choice, Mechanism, Number, Text
from rules import Answering, Fund, Planning


def mechanism(name="Mine", **parts):
    return type(name, (Mechanism,), {"__module__": __name__, **parts})()


@pytest.mark.parametrize(
    ("hook", "wrong", "words"),
    [
        ("settle", lambda: {"paid": [1, 2]}, r"'paid', but it has the shape \(2,\)"),
        ("settle", lambda: {"paid": np.ones((5, 1))}, "'paid', but it has the shape"),
        (
            "settle",
            lambda: {"consumption": [1, np.nan, 1, 1, 1]},
            "'consumption', but row 1 is nan",
        ),
        ("settle", lambda: {"paid": "much"}, "'much' is not a number"),
        ("settle", lambda: {"paid": None}, "None is not a number"),
        ("settle", lambda: {"piad": 1}, "'piad', but it may return only"),
        ("settle", lambda: {"tax": 1}, "only consumption, bonus"),
        ("settle", lambda: [1], "must return a dict"),
        ("assess", lambda: {"spending": np.inf}, "'spending'"),
        ("assess", lambda: 1 / 0, r"ZeroDivisionError at .*test_bad_ones.py, line"),
        ("show", lambda: {"seen": [1, 2]}, "'seen', but it has 2 values"),
        ("welfare", lambda: np.ones(5), "must be one number"),
    ],
)
def test_a_hook_that_fails_stops_a_run_which_then_goes_on(endpoint, hook, wrong, words):
    def made(day_of_fault):
        def method(self, day, *_):
            return wrong() if day.day == day_of_fault else 1.0 if hook == "welfare" else None

        return [mechanism(columns={"paid": 0.0}, facts={"worker": "Hello."}, **{hook: method})]

    scenario = small(endpoint=endpoint, days=3, tax__edges=[0], tax__rates=20)
    stop = stopped(scenario, "a", mechanisms=made(1))
    assert stop.cause == "mechanism" and stop.result.summary.days_done == 1
    with pytest.raises(RuntimeError, match=rf"Mine\.{hook} .*{words}"):
        raise stop
    result = resume("a", mechanisms=made(None))
    assert len(endpoint.requests) == 15
    assert_same(result, run(scenario, "b", mechanisms=made(None)))


@pytest.mark.parametrize(
    ("made", "words"),
    [
        (lambda: [Fund(), Fund(match=3)], "'give', and that name is taken"),
        (lambda: [Fund(), mechanism(columns={"GIVE": 0})], "Fund has it already"),
        (lambda: [mechanism(columns={"income": 0})], "The game itself has it"),
        (lambda: [mechanism(answers={"worker": {"labor": Number(0, 1)}})], "'labor'"),
        (lambda: [mechanism(answers={"voter": {"x": Number(0, 1)}})], "where a role belongs"),
        (lambda: [mechanism(answers={"worker": {"x": 3}})], "must be a Number"),
        (lambda: [mechanism(columns={"a b": 0})], "Use letters"),
        (lambda: [mechanism(columns={"x": [1]})], "first value of 'x'"),
        (lambda: [mechanism(facts={"voter": "{{ recieved }}"})], "unknown variable 'recieved'"),
        (lambda: [mechanism(facts={"worker": "{% if %}"})], "Mine's facts for the worker, line 1"),
        (lambda: [mechanism(n, welfare=lambda *_: 0) for n in "AB"], "A and B both define"),
        (lambda: [Fund], "must be a list of objects"),
        (lambda: Fund(), "must be a list of objects"),
        (lambda: [Fund(mach=2)], "Did you mean 'match'"),
        (lambda: [Fund(match="much")], "Fund: match: should be a valid number"),
        (lambda: [Number(5, 1)], "none lies from"),
        (lambda: [Number(0, 1, default=2)], "not a number from 0 to 1"),
        (lambda: [Choice(["a", "A"])], "different texts"),
        (lambda: [Text(0)], "its length"),
    ],
)
def test_what_cannot_work_is_refused_before_any_call_or_folder(endpoint, made, words):
    with pytest.raises(InputError, match=words):
        run(small(endpoint=endpoint), "a", mechanisms=made())
    assert not endpoint.requests and not Path("a").exists()


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("give = {low = 0, high = 9}", "The pack 'mine' has it"),
        ("x = {low = 1}", "give `low` and `high`"),
    ],
)
def test_a_packs_answer_is_checked_too(line, words):
    write_pack(Path("mine"))
    Path("mine/pack.toml").write_text(f"[answers.worker]\n{line}")
    with pytest.raises(InputError, match=words):
        run(small(prompts__pack="mine"), "a", mechanisms=[Fund()])


def test_a_run_goes_on_only_with_the_same_mechanisms():
    run(small(days=4), "a", mechanisms=[Fund(match=2)])
    other = type("Fund", (Fund,), {"columns": {"received": 0.0, "more": 1.0}})(match=2)
    for given, words in [
        ([Fund(match=3)], r"mechanisms\.Fund\.match"),
        ([], "mechanisms"),
        (None, "'Fund' is not installed"),
        ([other], "now has the number 'more'"),
    ]:
        for go_on in (resume, replay):
            with pytest.raises(InputError, match=words):
                go_on("a", mechanisms=given)
    assert resume("a", {"days": 6}, mechanisms=[Fund(match=2)]).summary.days_done == 6


def test_so_does_a_thread_and_a_request_names_only_bundled_ones():
    saver, thread = InMemorySaver(), {"configurable": {"thread_id": "a"}}
    build_graph(small(), mechanisms=[Fund()], checkpointer=saver).invoke({}, thread)
    with pytest.raises(InputError, match=r"mechanisms\.Fund\.match"):
        build_graph(small(days=12), mechanisms=[Fund(match=9)], checkpointer=saver).invoke(
            {}, thread
        )
    graph = served_graph(small())
    assert graph.invoke({}, context={"set": {"mechanisms.evasion.audit_chance": 0}})["rebate"] == 0
    for keys in (
        {"mechanisms": [{"kind": "other"}]},
        {"workers.arms": [{"name": "a", "share": 1}]},
    ):
        with pytest.raises(InputError, match="operator"):
            graph.invoke({}, context={"set": keys})


@pytest.mark.parametrize(
    ("agents", "words"),
    [
        ({"worker": Answering(give=101)}, "'give' cannot be used: 101.0 is not a number from"),
        ({"worker": Answering(giv=1)}, "Did you mean 'give'"),
        ({"planner": Planning(audit=1)}, "'audit' is no answer"),
    ],
)
def test_an_agents_wrong_answer_is_named(agents, words):
    with pytest.raises(InputError, match=words):
        run(small(), "a", agents=agents, mechanisms=[Fund()])


def test_a_misspelt_hook_or_part_is_refused():
    for name, meant in (("setle", "settle"), ("asses", "assess"), ("answer", "answers")):
        with pytest.raises(InputError, match=f"Did you mean `{meant}`"):
            type("Slip", (Mechanism,), {name: lambda *_: {}, "__module__": __name__})


def test_a_study_keeps_no_result_of_code_that_now_plays_otherwise(monkeypatch):
    def studied(body):
        Path("rule.py").write_text(
            "from llm_economist.mechanisms import Mechanism\n"
            "class Rule(Mechanism):\n"
            "    columns = {'mark': 0.0}\n"
            f"    def settle(self, day, rng): return {body}\n"
        )
        spec = importlib.util.spec_from_file_location("rule", "rule.py")
        monkeypatch.setitem(sys.modules, "rule", module := importlib.util.module_from_spec(spec))
        spec.loader.exec_module(module)
        return run_study("study.toml", "s", mechanisms=[module.Rule()]).runs["mark"].tolist()

    Path("study.toml").write_text(
        "seeds = 1\ngrid.days = [1]\n[set]\nyear_length = 1\npopulation.size = 3\n"
        "workers.kind = 'fixed'\nplanner.kind = 'fixed'"
    )
    assert studied("{'mark': 1}") == studied("{'mark': 1}  # as before") == [1]
    with pytest.raises(InputError, match="code has changed"):
        studied("{'mark': 200}")
