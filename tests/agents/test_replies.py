from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st
from llm_economist.models.answers import AnswerSchema, InvalidReply, flag, number, numbers, text
from llm_economist.models.backends.replies import split_thinking

THOUGHT = text("THOUGHT", 140, required=False)
HOURS, DELTA = (
    AnswerSchema((THOUGHT, number("LABOR", 0, 100))),
    AnswerSchema((numbers("DELTA", 2, 20),)),
)


@pytest.mark.parametrize(
    "reply",
    [
        '{"LABOR": 40}',
        '```json\n{"LABOR": 40}\n```',
        'I pick {this}: {"labor": "40 hours"}. Good luck!',
        '<think>maybe {"LABOR": 10}</think>{"LABOR": 40.0}',
        'so {"LABOR": 10}?</think>\n{"LABOR": 40}',
        "{'LABOR': 40,}",
        '{"LABOR": 40} again {"LABOR": 40}',
        "40 hours",
        "LABOR: 40",
    ],
)
def test_what_is_unambiguous_is_read(reply):
    assert HOURS.read(split_thinking(reply)[1])["LABOR"] == 40


@pytest.mark.parametrize(
    "reply",
    [
        *(
            "",
            "between 30 and 40",
            '{"LABOR": 4',
            '<think>{"LABOR": 40}',
            '{"hours": 40}',
            "[" * 5000,
            "x" * 300_000,
        ),
        *(
            f'{{"LABOR": {value}}}'
            for value in (
                "NaN",
                "1e999",
                "null",
                "true",
                "-1",
                "101",
                '"30-40"',
                "[40]",
                "9" * 5000,
            )
        ),
        '{"LABOR": 30} or {"LABOR": 40}',
        '{"LABOR": 30, "labor": 40}',
    ],
    ids=lambda reply: reply[:25],
)
def test_the_rest_is_refused(reply):
    with pytest.raises(InvalidReply):
        HOURS.read(split_thinking(reply)[1])


def test_lists_and_flags():
    assert (
        DELTA.read('{"DELTA": ["+10%", -5]}')
        == DELTA.read('{"DELTA": [+10, -5]}')
        == {"DELTA": [10, -5]}
    )
    with pytest.raises(InvalidReply, match="exactly 2 numbers, not 3"):
        DELTA.read('{"DELTA": [1, 2, 3]}')
    assert AnswerSchema((flag("SATISFIED"),)).read('{"satisfied": "No"}') == {"SATISFIED": False}


def test_a_cut_reply_counts_only_if_it_is_a_whole_answer():
    assert HOURS.read('{"LABOR": 40}\n\n\n', cut_off=True)["LABOR"] == 40
    for reply in ('Perhaps {"LABOR": 40}, but then', "4"):
        with pytest.raises(InvalidReply, match="cut off"):
            HOURS.read(reply, cut_off=True)


@given(
    st.lists(
        st.sampled_from(['{"LABOR":', "}", "{", '"', "7", "-", "e9", ",", "[", "]", "NaN", " "])
    ).map("".join)
)
def test_any_reply_is_valid_hours_or_invalid(reply):
    with suppress(InvalidReply):
        assert 0 <= HOURS.read(reply)["LABOR"] <= 100
