"""Tables of people, with the faults of the public files that users bring."""

import gzip
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import cli
from llm_economist.graph import InputError, Scenario
from llm_economist.graph.setup import Society

PAY = [14_000, 27_500, 33_000, 46_000, 58_000, 72_000, 91_000, 140_000]
COUNTS = [9, 8, 7, 5, 4, 3, 2, 1]


def drawn(table, **keys):
    if not isinstance(table, Path):
        text = table if isinstance(table, str) else pd.DataFrame(table).to_csv(index=False)
        (table := Path("people.csv")).write_text(text)
    return Society.draw(Scenario.load("bounded", {"population": {"source": table} | keys}))


def incomes(table, **keys):
    return drawn(table, **keys).people["income"].tolist()


@pytest.mark.parametrize(
    ("header", "codes"),
    [
        ("income", [99_999_999, 99_999_998]),
        ("income", [999_998, 999_999]),
        ("INCTOT", [9_999_999, 999_999_999]),
        ("earnings", [88_888_888, 99_999_996]),
    ],
)
def test_codes_for_missing_are_left_out_and_reported(header, codes):
    society = drawn({header: [codes[0], *PAY, codes[1]]})
    assert society.people["income"].tolist() == PAY
    assert "left out 2 rows with a code for missing" in society.notes[0]
    assert "(row 2, 11)" in society.notes[0]


@pytest.mark.parametrize(
    ("header", "values"),
    [
        ("income", [*PAY, 250_000, 250_000, 250_000]),
        ("income", [*PAY[:-1], 99_999, 99_999]),
        ("income", [*PAY, 99_999, 9_999]),
        ("income", [*PAY, 870_000, 999_999, 999_999]),
        ("income", [*PAY, 999_999, 2_400_000]),
        ("PINCP", [*PAY, 999_999]),
    ],
)
def test_a_real_or_top_coded_income_stays(header, values):
    assert incomes({header: values}) == values


def test_a_surveys_own_header_and_the_user_settle_what_is_a_code():
    assert incomes({"INCWAGE": [*PAY, 870_000, 999_999]}) == [*PAY, 870_000]
    assert incomes({"income": [*PAY, 999_998]}, missing_codes=[]) == [*PAY, 999_998]
    assert incomes({"income": [*PAY, 77_777]}, missing_codes=77_777) == PAY
    assert incomes({"EARNWEEK": [500, 9999.99]}, pay_period="week") == [26_000]


@pytest.mark.parametrize(
    "header",
    ["PERWT", "asecwt", "finalwgt", "Number of returns", "sample_wt", "count"],
)
def test_a_weight_is_known_by_its_own_name(header):
    others = (
        {"HHWT": 1, "REPWTP1": 2} if header.upper().endswith("WT") and "_" not in header else {}
    )
    people = drawn({"income": PAY, **others, header: COUNTS}).people
    assert people["weight"].tolist() == COUNTS


@pytest.mark.parametrize(
    "header", ["weight_kg", "Weight (lbs)", "body weight", "birthwt", "number of children"]
)
def test_what_is_no_survey_weight_is_ignored_and_said_to_be(header):
    society = drawn({"income": PAY, header: COUNTS})
    assert "weight" not in society.people and f"ignored '{header}'" in society.notes[-1]


def test_a_weight_beside_a_height_must_be_explained():
    table = {"income": PAY, "height": 170, "weight": COUNTS}
    with pytest.raises(InputError, match=r"population\.weight_column"):
        drawn(table)
    assert "weight" not in drawn(table, weight_column="").people
    assert "weight" in drawn(table, weight_column="weight").people


@pytest.mark.parametrize("header", ["UHRSWORK", "WKHP", "hrs_work", "usual hours worked"])
def test_hours_are_known_by_their_own_name_and_their_codes_are_no_hours(header):
    society = drawn({"income": PAY, header: [20, 99, 0, 997, 999, None, 120, 35]})
    assert society.people["hours"].tolist() == [20, 99, 40, 40, 40, 40, 100, 35]
    assert "3 rows have no hours" in society.notes[0]


@pytest.mark.parametrize(
    ("header", "times", "period"),
    [
        ("wages", 2080, "hour"),
        ("earnings", 52, "week"),
        ("income", 12, "month"),
        ("MonthlyIncome", 1, "month"),
        ("Salary (per week)", 1, "week"),
        ("hourly_wage", 1, "hour"),
    ],
)
def test_pay_that_is_not_yearly_stops_until_its_period_is_given(header, times, period):
    table = {header: np.divide(PAY, times)}
    with pytest.raises(InputError, match=rf"looks {period}ly .*population\.pay_period to {period}"):
        drawn(table)
    a_year = {"hour": 2080, "week": 52, "month": 12}[period]
    assert incomes(table, pay_period=f"{period}ly") == pytest.approx(table[header] * a_year)
    assert incomes(table, pay_period="year") == pytest.approx(table[header])


def test_hourly_pay_goes_by_each_workers_hours_and_a_column_may_give_the_period():
    table = {
        "pay": [20, 900, 50_000],
        "hours": [10, 30, 50],
        "Pay Basis": ["Hourly", "per week", "Salary"],
    }
    with pytest.raises(InputError, match="pay_period to column"):
        drawn(table)
    assert incomes(table, pay_period="column") == [10_400, 46_800, 50_000]
    assert incomes({"salary": PAY, "pay frequency": "monthly"}) == PAY


def test_incomes_in_thousands_suit_a_schedule_in_thousands():
    Path("law.toml").write_text("edges = [0, 12, 60]\nrates = [0, 20, 40]")
    pd.DataFrame({"income": np.divide(PAY, 1000)}).to_csv("people.csv")
    keys = {"population.source": "people.csv", "tax.baseline": "law.toml"}
    assert Society.draw(Scenario.load("bounded", keys)).people["income"].max() == 140


def test_several_currencies_stop_until_one_is_chosen():
    table = {"salary": PAY, "salary_currency": ["usd", "INR"] * 4, "salary_in_usd": PAY[::-1]}
    with pytest.raises(InputError, match=r"'salary_currency' has several.*population\.currency"):
        drawn(table)
    assert incomes(table, currency="USD") == PAY[::2]
    assert "4 rows with another currency" in drawn(table, currency="usd").notes[0]
    with pytest.raises(InputError, match="is in INR and current law in"):
        drawn(table, currency="inr")
    assert incomes(table, income_column="salary_in_usd") == PAY[::-1]
    with pytest.raises(InputError, match="has only"):
        drawn(table, currency="EUR")
    with pytest.raises(InputError, match="several currencies"):
        drawn({"income": ["$30000", "€40000"]})


@pytest.mark.parametrize(
    "text",
    [
        '"age","income"\n"1",30,20000\n"2",41,35000\n',
        '"age" "income"\n"7" 30 20000\n"3" 41 35000\n',
        '"age"\t"income"\n"Ohio"\t30\t20000\n"Utah"\t41\t35000\n',
        "age income\n1 30 20000\n2 41 35000\n",
        "A title;;\nage;income;\n1;30;20000\n;;\n2;41;35000\n",
        '"income"\n"1" 20000\n"2" 35000\n',
        '"","age","income"\n"1",30,20000\n"2",41,35000\n',
    ],
)
def test_a_table_from_r_is_read(text):
    assert incomes(text) == [20_000, 35_000]


@pytest.mark.parametrize(
    "text", ["age,income\n30,20,000\n41,35,500\n", "id,income\n1,20000,5\n2,35000,5\n"]
)
def test_a_split_number_is_not_taken_for_row_names(text):
    with pytest.raises(InputError, match="3 cells under 2 headers"):
        drawn(text)


@pytest.mark.parametrize("version", [114, 117, 118])
def test_a_stata_file_is_read_with_its_labels(version):
    table = pd.DataFrame(
        {"incwage": np.float32([20_000.1, np.nan, 35_000]), "sex": [0, 0, 1], "x": 1}
    )
    labels = {"sex": {0: "Male", 1: "Female"}, "x": {1: "one"}}
    table.to_stata("a.dta", version=version, write_index=False, value_labels=labels)
    Path("a.dta.gz").write_bytes(gzip.compress(Path("a.dta").read_bytes()))
    for name in ("a.dta", "a.dta.gz"):
        society = drawn(Path(name))
        assert society.people["income"].tolist() == [20_000.1, 35_000]
        assert society.people["sex"].tolist() == ["male", "female"]
        assert "ignored 'x'" in society.notes[-1]
    Path("a.dta").write_bytes(Path("a.dta").read_bytes()[:150])
    with pytest.raises(InputError, match="Cannot read"):
        drawn(Path("a.dta"))


def test_keys_name_the_columns_and_every_run_and_fit_says_what_it_used():
    table = {"income": 1, "V7": np.arange(1, 31) * 4_000, "V8": 2, "V9": 30, "PERWT": 5}
    society = drawn(table, income_column="v7", weight_column="V8", hours_column="V9")
    said = "used 'V7' as income, 'V8' as weight, 'V9' as hours, and ignored 'income', 'PERWT'."
    assert society.notes == [f"people.csv: {said}"] and set(society.people["hours"]) == {30}
    fit = ["population", "fit", "people.csv", "--out", "c.json"]
    done = cli(*fit, "--income", "V7", "--weight", "V8", "--hours", "V9", "--json")
    assert said in done.stderr and json.loads(done.stdout)["columns"]["weight"] == "V8"
    assert "--pay-period" in cli(*fit).stderr
    with pytest.raises(InputError, match=r"no header 'V5'\. It has 'income', 'V7'"):
        drawn(table, weight_column="V5")
    with pytest.raises(InputError, match="is for a table of people"):
        drawn(Path("c.json"), pay_period="month")


@pytest.mark.parametrize(
    ("other", "header"),
    [
        ("income_tax", "gross_pay"),
        ("income_year", "pay"),
        ("Other income", "INCTOT"),
        ("household_income", "INCWAGE"),
        ("spouse income", "wage_annual"),
    ],
)
def test_a_persons_own_income_goes_before_what_only_has_the_word(other, header):
    assert incomes({other: PAY[::-1], header: PAY}) == PAY


@pytest.mark.parametrize(
    ("other", "header"),
    [("household_weight", "PERWT"), ("HHWT", "person_wt"), ("count", "wgt"), ("WTFINL", "EARNWT")],
)
def test_the_weight_that_suits_a_persons_pay_goes_first(other, header):
    assert drawn({"income": PAY, other: 1, header: COUNTS}).people["weight"].tolist() == COUNTS


@pytest.mark.parametrize(
    ("header", "cells"),
    [("frequency", [12, 26] * 4), ("returns", [0.0, 0.04] * 4), ("newt", "eft"), ("BMXWT", 70)],
)
def test_cells_can_show_that_a_column_is_no_weight(header, cells):
    assert "weight" not in drawn({"income": PAY, header: cells}).people


def test_codes_that_are_rounded_or_lie_among_real_incomes():
    assert incomes({"INCWAGE": [*PAY, 1_200_000, 999_999]}) == [*PAY, 1_200_000]
    assert incomes({"income": [*PAY, "1.00e+08", 1e9, 9_999_995, ".a"]}) == PAY
    assert incomes({"income": [*PAY, 3e7, 1e8]}) == [*PAY, 3e7, 1e8]


def test_a_year_in_a_header_does_not_make_its_pay_yearly():
    for header in ("hourly_wage_last_year", "Monthly salary (year 2023)"):
        with pytest.raises(InputError, match="by its header"):
            drawn({header: PAY})
    with pytest.raises(InputError, match="If it is in thousands"):
        drawn({"Annual income (k$)": np.divide(PAY, 1000)})


@pytest.mark.parametrize("header", ["pay frequency", "frequency", "Salary or Hourly", "CompFreq"])
def test_rarer_periods_are_converted_and_unclear_ones_refused(header):
    periods = ["Semi-monthly", "Every two weeks", "Every 4 weeks", "Quarterly", "Monthly"]
    table = {"salary": 1000, header: periods}
    with pytest.raises(InputError, match="pay_period to column"):
        drawn(table)
    assert incomes(table, pay_period="column") == [24_000, 26_000, 13_000, 4_000, 12_000]
    with pytest.raises(InputError, match="no clear period"):
        drawn({"salary": 1000, header: ["Weekly", "Bimonthly"]}, pay_period="column")


@pytest.mark.parametrize("header", ["Currency of salary", "local_currency", "CurrencyDesc"])
def test_a_column_of_currencies_is_known_by_that_word(header):
    table = {
        "Salary (not converted)": PAY,
        header: ["US Dollar", "INR Indian rupee", "usd", "INR"] * 2,
    }
    with pytest.raises(InputError, match="several currencies"):
        drawn(table)
    assert incomes(table, currency="USD") == PAY[::2]


def test_a_tax_offices_totals_are_no_people():
    bands = ["All returns, total", "low", "middle", "high"]
    table = {"Size": bands, "Number of returns": [1000, 500, 400, 100]}
    assert incomes(table | {"Average income": [5e4, 2e4, 6e4, 2e5]}) == [2e4, 6e4, 2e5]
    with pytest.raises(InputError, match="each band's total"):
        drawn(table | {"Adjusted gross income": [5.4e7, 1e7, 2.4e7, 2e7]})


def test_age_groups_do_not_stop_a_run():
    assert incomes({"income": PAY, "Age": ["25-34", "65 or older", "41", "90+"] * 2}) == PAY


@pytest.mark.parametrize("years", [(2022, 2023), (202201, 202301), (20220101, 20230101), (22, 23)])
def test_several_years_are_refused_however_they_are_written(years):
    with pytest.raises(InputError, match="several years"):
        incomes({"year": [*years] * 4, "income": PAY})
