import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from llm_economist.analysis import solve
from llm_economist.graph import Scenario
from llm_economist.graph.setup.society import Society
from llm_economist.tools import (
    Limits,
    Schedule,
    flat_rate,
    income_tax,
    nonlinear_rates,
    piecewise_rates,
    top_rate,
)
from llm_economist.tools.io.schedules import load_statute
from llm_economist.tools.saez import grid_around, rational_elasticity
from llm_economist.tools.toolkit import TaxedByTool, welfare_by_tool
from llm_economist.tools.welfare import gini
from scipy.optimize import minimize

US = load_statute("us-2024").schedule
rates = st.lists(st.floats(0, 100), min_size=7, max_size=7)
etas = st.sampled_from([0, 0.5, 1, 2])


def scenario(size=100, preset="bounded", **economy):
    given = {"population.size": size, "population.draw": "midpoint"}
    return Scenario.load(
        preset, given | {f"economy.{key}": value for key, value in economy.items()}
    )


def economy(size=100, **settings):
    return Society.draw(scenario(size).changed({"economy": settings})).economy


def test_statutory_tax():
    assert US.tax(np.array([0, 47_150, 100_000, 609_350.0])) == pytest.approx(
        [0, 5_426, 17_053, 183_647.25]
    )


@pytest.mark.parametrize(
    ("size", "schedule", "swf"),
    [(100, US, 89.055), (100, Schedule((0,), (50,)), 106.709), (1000, US, 903.802)],
)
def test_reference_welfare(size, schedule, swf):
    assert economy(size).equilibrium(schedule).swf == pytest.approx(swf, abs=1e-3)


@pytest.mark.parametrize("eta", [0, 0.5, 1, 2])
@pytest.mark.parametrize("size", [100, 50_000])
def test_everyone_works_full_time_under_current_law(eta, size):
    assert economy(size, eta=eta).equilibrium(US).hours == pytest.approx(40, abs=1e-3)


@given(rates, etas)
def test_the_budget_balances(rates, eta):
    outcome = economy(20, eta=eta).equilibrium(US.with_rates(rates))
    assert outcome.post_tax_income.sum() == pytest.approx(outcome.income.sum(), rel=1e-9, abs=1e-6)


@given(rates, etas, st.floats(0, 50_000), st.sampled_from(["calibrated", "paper"]))
def test_no_point_of_a_fine_grid_beats_the_best_response(rates, eta, rebate, preset):
    people, schedule = economy(12, eta=eta, preset=preset), US.with_rates(rates)
    best = people.outcome(schedule, people.best_response(schedule, rebate), rebate).utility
    grid = people.outcome(schedule, np.linspace(0, 100, 2001)[:, None], rebate).utility.max(axis=0)
    assert (best >= grid - 1e-9 * np.abs(grid) - 1e-12).all()


@pytest.mark.parametrize("weights", ["baseline_income", "current_income", "equal"])
def test_the_tools_follow_the_formulas(weights):
    people, hours = economy(4, weights=weights), np.array([10.0, 20, 50, 60])
    income = people.skill * hours
    taxed = income_tax.invoke({"income": income, "edges": [0], "rates": [25]})
    assert taxed["rebate"] == pytest.approx(income.mean() / 4)
    satisfied = np.array([True, False, True, True])
    books = people.outcome(TaxedByTool(Schedule([0], [25]), people), hours, satisfied=satisfied)
    found = {"utility": books.utility, "swf": welfare_by_tool(books)}
    utility = (
        0.75 * income
        + income.mean() / 4
        - 1
        - people.preferences.psi * hours**3.5
        - ~satisfied * people.preferences.phi
    )
    w = {
        "equal": 1,
        "current_income": 1 / income.clip(15_080),
        "baseline_income": 1 / (40 * people.skill).clip(15_080),
    }
    assert found["swf"] == pytest.approx((w[weights] * utility).sum())


def test_a_move_is_clipped_to_the_shift_and_then_to_the_range():
    assert Limits(5, 60, 20).shifted([10, 50, 30], [-30, 15, 25]) == [5, 60, 50]


def test_gini():
    assert (
        gini(np.ones(5), np.ones(5)),
        gini(np.array([0.0, 0, 0, 1]), np.ones(4)),
    ) == pytest.approx((0, 0.75))


@pytest.mark.parametrize(
    ("size", "preset", "least"), [(100, "isoelastic", 108.34), (1000, "bounded", 954.99)]
)
def test_reference_optima(size, preset, least):
    found = solve(scenario(size, preset))
    assert found.optimal.swf >= least
    assert max(found.baseline.swf, found.saez.swf) <= found.optimal.swf > found.baseline.swf


@pytest.mark.parametrize("seed", range(6))
def test_a_grid_and_a_simplex_do_not_beat_the_optimum(seed):
    rng = np.random.default_rng(seed)
    edges = [0, *sorted(rng.uniform(15_000, 120_000, 2).round().tolist())]
    changes = {
        "seed": seed,
        "population.size": int(rng.integers(3, 25)),
        "tax.edges": edges,
        "economy.delta": rng.uniform(2, 5),
    }
    case = Scenario.load("isoelastic", changes)
    people = Society.draw(case).economy
    grid = np.stack(np.meshgrid(*[np.linspace(0, 100, 26)] * 3), axis=-1).reshape(-1, 3)

    def welfare(rates):
        responses = people.responses(np.array(edges, dtype=float))
        hours, tax, _ = responses.under(rates.clip(0, 100), np.ones(len(rates)))
        income = people.skill * hours
        return (
            people.welfare_weights(income)
            * people.preferences.utility(income - tax + tax.mean(axis=1)[:, None], hours)
        ).sum(axis=1)

    rival = max(
        -minimize(lambda r: -welfare(r[None])[0], start, method="Nelder-Mead").fun
        for start in grid[np.argsort(-welfare(grid))[:6]]
    )
    assert rival <= solve(case).optimal.swf * 1.0001


def test_the_paper_preset_warns_of_idle_workers():
    assert (
        "near-zero income"
        in solve(Scenario.load("isoelastic", {"economy.preset": "paper"})).warnings[0]
    )


def test_the_top_rate_of_diamond_and_saez():
    income = np.array([50.0, 300])  # a mean of 300 above 100 is a Pareto parameter of 1.5
    assert round(top_rate(income, np.array([1.0, 0]), 100, 0.25)) == 73


def test_the_formulas_agree_where_they_must():
    income = 1000 * (1 - (np.arange(200_000) + 0.5) / 200_000) ** (-1 / 2)
    weights = (income < 1200).astype(float)
    assert nonlinear_rates(income, weights, np.array([3000.0]), 0.5) == pytest.approx(50, abs=0.5)
    assert piecewise_rates(Schedule((0,), (0,)), income, weights, 0.5) == pytest.approx(
        flat_rate(income, weights, 0.5)
    )
    assert flat_rate(income, np.ones_like(income), 0.5) == 0


def test_an_empty_bracket_keeps_its_rate():
    assert piecewise_rates(US, np.array([5e3, 3e4]), np.array([2.0, 1]), 0.4)[2:].tolist() == list(
        US.rates[2:]
    )


def test_the_regression_recovers_the_elasticity():
    assert rational_elasticity(economy(), US) == pytest.approx(0.4, abs=0.02)


def test_the_grid_stays_within_limits():
    assert [each.rates[0] for each in grid_around(Schedule((0,), (3,)), Limits(0, 10))] == [
        3,
        0,
        8,
        10,
    ]
