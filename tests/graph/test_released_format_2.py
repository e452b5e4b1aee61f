"""What the second release stored goes on as it would have, and solved schedules are read back."""

import json
import re
from pathlib import Path

import pytest
import released
import released_format_2
import released_solved
from helpers import small, unpacked
from llm_economist.analysis import evaluate
from llm_economist.analysis.benchmark import references
from llm_economist.analysis.experiments import trials
from llm_economist.graph import InputError


@pytest.fixture
def no_solver(monkeypatch):
    def refuse(*_):
        raise AssertionError("a stored schedule was solved again")

    for name in ("_solved", "_saez_rates"):
        monkeypatch.setattr(trials, name, refuse)


@pytest.mark.slow
@pytest.mark.parametrize("case", released_format_2.CASES)
def test_each_goes_on_with_the_same_requests_and_repeats_none(endpoint, case, monkeypatch):
    solved, solve = [], references.solution_of
    monkeypatch.setattr(references, "solution_of", lambda each: solved.append(1) or solve(each))
    expected = unpacked("format-2-unfinished")[case]
    assert released_format_2.CASES[case](endpoint.url) == pytest.approx(expected["figures"])
    assert released.fingerprints(endpoint.requests) == expected["requests"]
    assert endpoint.requests or case == "game"
    assert len(solved) == (case == "benchmark")  # two of its three optima are stored


@pytest.mark.slow
@pytest.mark.parametrize("level", released_format_2.LEVELS)
def test_a_level_keeps_its_first_prompt_and_its_controls_skills(endpoint, level):
    expected = unpacked("format-2-unfinished")[level]
    any_seed = {"seed": None}  # each game now has its own
    first = released_format_2.first_prompt(endpoint, level)
    assert first | any_seed == expected["first_prompt"] | any_seed
    found = released_format_2.skills(level, 4)
    assert found.keys() == expected["skills"].keys()
    for planner, by_move in expected["skills"].items():
        # NumPy's last digits differ with AVX-512, and the search of `saez` magnifies that to 4e-4.
        tolerance = 1e-3 if planner == "saez" else 1e-6
        assert found[planner] == pytest.approx(by_move, abs=tolerance), planner


@pytest.mark.slow
@pytest.mark.parametrize("case", released_solved.CASES)
def test_what_the_first_release_solved_is_read_back(no_solver, case):
    expected = unpacked("format-1-solved")
    for path in Path("weighted").rglob("scenario.toml"):  # the table has moved with them
        source = f"source = {json.dumps(str(Path('people.csv').resolve()))}"
        path.write_text(re.sub(r"source = .*", source, path.read_text()))
    assert released_solved.CASES[case]().runs["rates"].tolist() == expected[case]


def test_a_schedule_is_read_back_only_for_the_question_that_it_answered(request):
    scenario = small(workers__kind="rational", population__size=30)
    first = evaluate(scenario, ["saez", "grid"], elasticity=0.2, out="a")
    with pytest.raises(InputError, match=r"another tax\.rates"):
        evaluate(scenario, ["saez"], elasticity=0.9, out="a")
    with pytest.raises(InputError, match=r"another tax\.rates"):
        evaluate(scenario.changed({"tax.rates": 60}), ["grid"], elasticity=0.2, out="a")
    request.getfixturevalue("no_solver")
    assert evaluate(scenario, ["saez", "grid"], elasticity=0.2, out="a").runs.equals(first.runs)
