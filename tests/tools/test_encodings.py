"""UTF-8, UTF-16 and Windows-1252 read the same, in small files and in large ones."""

from pathlib import Path

import pytest
from llm_economist.graph import InputError, Scenario
from llm_economist.graph.setup import Society
from llm_economist.prompts.loader import load_pack
from llm_economist.tools.io.files import read_text

ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"]


@pytest.mark.parametrize("encoding", ENCODINGS)
@pytest.mark.parametrize(
    "text", ["", "a = 1\n", "from £12,570", "incomeGrößeMüller", "“½” €5.000\n"]
)
def test_a_short_text_reads_as_it_was_written(encoding, text):
    Path("a").write_bytes(text.encode(encoding))
    assert read_text(Path("a")) == text


def table(*jobs):
    filler = f"40000,clerk,{'x' * 900}\r\n" * 2_500
    return [f"income,occupation,remark\r\n{filler}", *(f"50000,{job}\r\n{filler}" for job in jobs)]


def occupations():
    return set(Society.draw(Scenario.load("demo", KEYS)).people["occupation"])


KEYS = {"population.source": "a.csv", "population.size": None}


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_a_large_table_may_have_its_first_accent_late(encoding):
    Path("a.csv").write_bytes("".join(table("Bäcker")).encode(encoding))
    assert "Bäcker" in occupations()


def test_two_encodings_in_one_file_and_an_unknown_one_are_named():
    *first, last = table("Bäcker", "Müller")
    Path("a.csv").write_bytes("".join(first).encode() + last.encode("cp1252"))
    with pytest.raises(InputError, match="mixes two encodings"):
        occupations()
    Path("b").write_bytes("name = 'Zürich'".encode("cp850"))
    with pytest.raises(InputError, match="Save it as UTF-8"):
        read_text(Path("b"))


@pytest.mark.parametrize(
    ("text", "encoding"),
    [("Ile godzin będziesz pracować?", "cp1250"), ("Сколько часов?", "cp1251"), ("£ é", "cp1252")],
)
def test_a_template_in_a_code_page_is_refused_and_one_in_unicode_is_read(text, encoding):
    Path("pack").mkdir()
    Path("pack/pack.toml").write_text('extends = "default"')
    Path("pack/worker.j2").write_bytes(text.encode(encoding))
    with pytest.raises(InputError, match="Save it as UTF-8"):
        load_pack("pack")
    for unicode in ("utf-8", "utf-16"):
        Path("pack/worker.j2").write_bytes(text.encode(unicode))
        assert load_pack("pack").sources["worker.j2"].text == text
