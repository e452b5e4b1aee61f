"""What release 0.2.0 stored goes on as it began, whatever the defaults have since become."""

import pytest
import released
import released_0_2_0
from helpers import cli, unpacked
from llm_economist.graph import load_run, replay

FIXTURE = "release-0.2.0"


@pytest.mark.slow
@pytest.mark.parametrize("case", released_0_2_0.CASES)
def test_each_goes_on_with_the_same_requests_and_figures(endpoint, case):
    expected = unpacked(FIXTURE)[case]
    figures = released_0_2_0.CASES[case](endpoint.url)
    assert figures == pytest.approx(expected["figures"], rel=1e-4)
    assert released.fingerprints(endpoint.requests) == expected["requests"] != []


def test_a_run_with_shocks_that_its_prompts_left_out_replays_to_its_end(endpoint):
    unpacked(FIXTURE)
    released_0_2_0.bounded(endpoint.url)
    assert replay("bounded").model_dump() == {"identical": True, "days": 12, "difference": None}


def test_a_folder_that_crashed_at_its_end_opens_whole():
    expected = unpacked(FIXTURE)["crashed"]
    assert released_0_2_0.scores(load_run("crashed")) == pytest.approx(expected["figures"])
    for command in (["report"], ["export", "--to", "tables"], ["replay"], ["resume"]):
        assert cli(*command, "crashed").exit_code == 0, command
    assert load_run("crashed").summary.calls == expected["calls"]
