import gzip
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import SURVEYS, needs_surveys
from llm_economist.graph import InputError, Scenario
from llm_economist.graph.setup.society import Society
from llm_economist.prompts.loader import load_pack
from llm_economist.tools.io.schedules import load_statute
from llm_economist.tools.population.calibration import load_calibration, occupation_titles
from llm_economist.tools.population.fitting import fit_population
from llm_economist.tools.population.gb2 import GB2
from llm_economist.tools.population.people import read_people

CLEAN = "income,age,occupation\n52000.5,30,café owner\n1200,41,nurse\n"
SAMPLE = SURVEYS / "acs2024_pums_adults_sample.csv.gz"


def saved(data, name="table.csv"):
    Path(name).write_bytes(data.encode() if isinstance(data, str) else data)
    return Path(name)


def society(**keys):
    return Society.draw(
        Scenario.load("bounded", {key.replace("__", "."): value for key, value in keys.items()}),
        load_pack("default"),
    )


@pytest.mark.parametrize(
    "data",
    [
        "Income;AGE;Occupation\r\n52000,5;30;café owner\r\n;;\r\n1200;41;nurse\r\n".encode(
            "cp1252"
        ),
        "Our staff\n\nincome,age,occupation\n"
        '"$52,000.50",30,café owner\n"$1,200",41,nurse\n'.encode("utf-8-sig"),
        CLEAN.replace(",", "\t").encode("utf-16"),
        gzip.compress(CLEAN.encode()),
    ],
    ids=["european", "titled", "utf-16", "gzip"],
)
def test_a_table_reads_the_same_however_it_was_saved(data):
    pd.testing.assert_frame_equal(
        read_people(saved(data), {}).frame, read_people(saved(CLEAN), {}).frame
    )


def test_excel_parquet_and_zip():
    table, clean = pd.read_csv(saved(CLEAN)), read_people(saved(CLEAN), {}).frame
    table.to_excel("a.xlsx", index=False)
    table.to_parquet("a.parquet")
    with zipfile.ZipFile("a.zip", "w") as archive:
        archive.writestr("a.csv", CLEAN)
    for name in ("a.xlsx", "a.parquet", "a.zip"):
        pd.testing.assert_frame_equal(read_people(Path(name), {}).frame, clean)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ("income,salary\n1,2\n", "row 1: 'income' and 'salary' could each be"),
        ("income,age\n100,3\nlots,4\n", "row 3, column 'income': 'lots' is not a number"),
        ("income,hours\n100,2080\n", "row 2, column 'hours'"),
        ("income,age\n52,000,30\n", "row 2: 3 cells under 2 headers"),
        ("name\nx\n", "no header 'income'"),
    ],
    ids=range(5),
)
def test_what_is_unclear_is_refused_with_its_place(data, message):
    with pytest.raises(InputError, match=message):
        read_people(saved(data), {})


@pytest.mark.parametrize(
    "label", ["Total", "TOTAL:", "Grand total", "Total income", "Sum (all staff)"]
)
def test_a_row_of_totals_is_told_from_an_occupation(label):
    found = read_people(
        saved(f"occupation,income\nnurse,10\nTotal rewards analyst,20\n{label},30\n"), {}
    )
    assert found.frame["income"].tolist() == [10, 20]


def test_adjinc_is_applied():
    assert read_people(saved("PINCP,ADJINC\n1000,1019518\n"), {}).frame["income"][
        0
    ] == pytest.approx(1019.518)


def test_a_table_of_people_gives_the_workers():
    table = saved("income,hours,persona\n30000,20,You fish.\n0,40,\n90000,50,\n")
    drawn = society(population__source=str(table))
    assert drawn.economy.equilibrium(drawn.start).hours == pytest.approx([20, 0, 50])
    assert drawn.people["persona"][0] == "You fish."
    drawn = society(population__source=str(table), population__non_workers="drop")
    assert "left out 1 row with zero or negative income (row 3)" in drawn.notes[0]


def test_weights_resample():
    table = saved("income,weight\n10000,3\n20000,1\n")
    assert (
        society(population__source=str(table), population__size=100).people["income"].mean()
        == 12_500
    )


def test_schedule_files():
    expected = load_statute(
        saved("edges = [0, 12570]\nrates = [0, 20.5]\ncurrency = '£'", "a.toml")
    )
    found = load_statute(saved("Bands\nFrom;Rate\n£0;0%\n£12 570;20,5%\n"))
    assert (found.schedule, found.currency) == (expected.schedule, "£")
    with pytest.raises(InputError, match=r"row 3, column 'rate': '0.22' looks like a fraction"):
        load_statute(saved("lower_edge,rate\n0,10%\n100,0.22\n"))


@pytest.mark.parametrize(
    ("name", "currency"), [("uk-2024", "£"), ("canada-2024", "C$"), ("australia-2024", "A$")]
)
def test_other_countries(name, currency):
    with pytest.raises(InputError, match=r"population\.source is in \$"):
        society(tax__baseline=name)
    table = saved(f"income\n{currency[-1]}30000\n{currency[-1]}90000\n")
    drawn = society(tax__baseline=name, population__source=str(table))
    assert drawn.baseline.currency == currency
    assert drawn.economy.income_floor == drawn.baseline.income_floor
    assert drawn.economy.equilibrium(drawn.start).hours == pytest.approx(40)


def test_archetypes_follow_income():
    income = (
        society(population__personas="archetypes").people.groupby("persona_kind")["income"].mean()
    )
    assert (len(income), income.idxmin(), income.idxmax()) == (11, "retail clerk", "entrepreneur")


def test_the_fit_recovers_known_parameters():
    true = GB2(2.07, 72_400, 0.49, 1.14)
    found = GB2.fit(true.quantile(np.random.default_rng(0).random(100_000)), np.ones(100_000))
    assert vars(found) == pytest.approx(vars(true), rel=0.1)


@needs_surveys
@pytest.mark.parametrize(
    ("file", "quantiles"),
    [
        (SAMPLE.name, [19_000, 40_200, 75_000, 120_690, 171_300]),
        ("acs2023_pums_nc_adults.csv.gz", [18_000, 37_000, 66_000, 110_200, 157_000]),
    ],
)
def test_the_fit_matches_the_survey(file, quantiles):
    fitted = fit_population(SURVEYS / file)
    assert fitted.gb2.quantile(np.array([0.25, 0.5, 0.75, 0.9, 0.95])) == pytest.approx(
        quantiles, rel=0.1
    )
    if file == SAMPLE.name:
        assert fitted.demographics == load_calibration("acs-2024").demographics


@needs_surveys
def test_sampled_workers_resemble_the_survey():
    source = read_people(SAMPLE, occupation_titles()).frame
    drawn = Society.draw(
        Scenario.load("bounded", {"population.size": 100_000, "population.source": "acs-2024"})
    ).people
    for key in (
        lambda f: f["sex"].astype(str),
        lambda f: (f["age"] - 5) // 10,
        lambda f: f["occupation_group"].astype(str),
    ):
        shares = source.groupby(key(source))["weight"].sum() / source["weight"].sum()
        assert (key(drawn).value_counts(normalize=True) - shares).abs().max() < 0.01
    for frame in (source, drawn):
        pay = frame.groupby("occupation")["income"].median()
        assert pay["physicians"] > 5 * pay["cashiers"]


def test_a_newer_calibration_is_refused():
    with pytest.raises(InputError, match="newer than this release"):
        load_calibration(saved('{"format_version": 2}', "c.json"))
