from pathlib import Path

import pytest
from helpers import cli, small, write_pack
from llm_economist.analysis import preview
from llm_economist.analysis.experiments.previews import TEMPLATES
from llm_economist.graph import InputError, Scenario, fork, replay, resume, run
from llm_economist.prompts.loader import load_pack


def test_one_file_changes_one_role(tmp_path):
    pack = write_pack(tmp_path / "mine", voter="Pick one of {{ offers|length }}.")
    changed = [
        role
        for role in TEMPLATES
        if preview(role, small()) != preview(role, small(prompts__pack=pack))
    ]
    assert changed == ["voter"]


def test_a_pack_extends_another_folder(tmp_path):
    write_pack(tmp_path / "base", "paper", worker="base {{ hours|number }}")
    pack = write_pack(tmp_path / "top", "../base", voter="top")
    assert preview("worker", small(prompts__pack=pack)).user == "base 40"
    assert preview("planner", small(prompts__pack=pack)) == preview(
        "planner", small(prompts__pack="paper")
    )


@pytest.mark.parametrize(
    ("templates", "message"),
    [
        ({"worker": "a\n{% if %}"}, r"worker.j2, line 2"),
        (
            {"worker": "a\n{% if hours > 99 %}\n{{ incme }}{% endif %}"},
            r"line 3: unknown variable 'incme'. Did you mean 'income'",
        ),
        ({"worker": "\n{{ best[0].hour }}"}, r"worker.j2, line 2: .*hour"),
        ({"wroker": "a"}, r"wroker.j2, line 1: .*Did you mean 'worker'"),
        ({"worker": "{% include '../secret' %}"}, "not a file of this pack"),
        ({"worker": "{% include '_a.j2' %}", "_a": "{% include '_a.j2' %}"}, "includes itself"),
        ({"worker": "{{ persona.__class__.__mro__ }}"}, "unsafe"),
        ({"worker": "{{ 'x' * 10**9 }}"}, "line 1"),
        ({"worker": ""}, "empty message"),
    ],
)
def test_a_bad_pack_fails_before_any_call(tmp_path, endpoint, templates, message):
    with pytest.raises(InputError, match=message):
        run(
            small(endpoint=endpoint, prompts__pack=write_pack(tmp_path / "bad", **templates)), "out"
        )
    assert not endpoint.requests and not Path("out").exists()


def test_a_cycle_and_a_link_are_refused(tmp_path):
    (
        write_pack(tmp_path / "a", "../b"),
        write_pack(tmp_path / "b", "../a"),
        write_pack(tmp_path / "c"),
    )
    with pytest.raises(
        InputError, match=r"pack.toml, line 1: `extends` forms a cycle \(a -> b -> a\)"
    ):
        load_pack("a")
    Path("secret").write_text("secret")
    Path("c/worker.j2").symlink_to(tmp_path / "secret")
    with pytest.raises(InputError, match="outside its pack"):
        load_pack("c")


def test_a_persona_stays_text_in_each_of_its_prompts():
    Path("people.csv").write_text("income,persona\n50000,{{ 7*7 }} {% raw %} {x}\n60000,\n")
    for role in ("worker", "satisfaction", "voter"):
        assert (
            "{{ 7*7 }} {% raw %} {x}"
            in preview(role, small(population__source="people.csv", population__size=2)).user
        )


def test_a_run_keeps_its_own_copy(tmp_path, endpoint):
    pack = write_pack(tmp_path / "mine", worker="first")
    run(small(endpoint=endpoint, prompts__pack=pack, days=4), "a")
    write_pack(tmp_path / "mine", worker="second")
    assert set(resume("a", {"days": 6}).calls.query("role == 'worker'")["prompt"]) == {
        "[user]\nfirst"
    }
    forked = fork("a", 1, "b", {"prompts.pack": pack}).calls.query("role == 'worker'")
    assert forked["prompt"].str.endswith("second").tolist() == (forked["day"] >= 3).tolist()


@pytest.mark.parametrize("pack", ["default", "guided", "paper", "unguided"])
def test_each_cue_can_be_switched_off(pack):
    def cues(day, **keys):
        text = preview(
            "planner", small(prompts__pack=pack, planner__explore_years=1, **keys), day=day
        ).user
        return [cue for cue in ("Explore", "Exploit") if cue in text]

    assert (cues(3), cues(6)) == (["Explore"], ["Exploit"])
    assert cues(3, planner__explore=False) == cues(6, planner__exploit=False) == []


def test_the_worker_prompt_is_short_and_starts_alike():
    Path("people.csv").write_text("income,persona\n5000000," + "long " * 790 + "\n9000,\n")
    keys = {"population.source": "people.csv", "workers.history": 200, "prompts.reasoning": True}
    prompts = [preview("worker", Scenario.load("bounded", keys), day=day) for day in (0, 15, 40)]
    assert max(len(each.system + each.user) for each in prompts) <= 2000
    assert len({each.system for each in prompts}) == 1


def test_a_preview_is_what_is_sent(endpoint):
    scenario = small(endpoint=endpoint, days=1)
    shown = preview("worker", scenario, worker=2)
    assert (
        run(scenario, "a").calls["prompt"][2] == f"[system]\n{shown.system}\n\n[user]\n{shown.user}"
    )


EXAMPLES = """{% set messages = [
    {"role": "user", "content": "You keep 90%."}, ("assistant", '{"LABOR": 45}')
] %}"""


@pytest.mark.parametrize(
    "worker",
    [
        "{% set system %}Choose.{% endset %}" + EXAMPLES + "Now you.",
        "{% set system = 'Choose.' %}{% import '_examples.j2' as examples %}"
        "{% set messages = examples.messages %}Now you.",
        "{% import '_examples.j2' as examples %}"
        "{% set messages = [('system', 'Choose.')] + examples.messages"
        " + [('human', 'Now you.')] %}",
    ],
)
def test_a_pack_gives_few_shot_messages(worker, endpoint):
    pack = write_pack(Path("mine"), worker=worker, _examples=EXAMPLES)
    result = run(small(endpoint=endpoint, days=1, prompts__pack=pack), "a")
    assert [(each["role"], each["content"]) for each in endpoint.requests[0]["messages"]] == [
        ("system", "Choose."),
        ("user", "You keep 90%."),
        ("assistant", '{"LABOR": 45}'),
        ("user", "Now you."),
    ]
    assert "You keep 90%." in result.calls["prompt"].iloc[0] and replay("a").identical
    assert "You keep 90%." in cli("prompts", "show", "worker", "--prompts", pack).stdout


@pytest.mark.parametrize(
    ("worker", "message"),
    [
        ("{% set messages = 'Hello' %}Go.", "must be a list"),
        ("{% set messages = [('robot', 'Hello')] %}Go.", "message 1 of `messages` needs the role"),
        ("{% set messages = [('user', 3)] %}Go.", "needs some text"),
        ("{% set messages = [('user', 'a'), ('system', 'b')] %}Go.", "put it first"),
        ("{% include '_examples.j2' %}Go.", "drops the `messages`"),
    ],
)
def test_messages_are_never_dropped_silently(worker, message):
    with pytest.raises(InputError, match=message):
        load_pack(write_pack(Path("mine"), worker=worker, _examples=EXAMPLES))


def test_a_template_may_use_the_name_messages_for_something_else():
    worker = "{% set messages = ['Work.', 'Rest.'] %}{{ messages|join(' ') }}"
    prompt = preview("worker", small(prompts__pack=write_pack(Path("mine"), worker=worker)))
    assert (prompt.user, prompt.messages) == ("Work. Rest.", ())
