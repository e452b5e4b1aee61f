"""The one kernel of best responses, against a search that tries nearly all hours."""

import numpy as np
import pytest
from llm_economist.tools.preferences import Preferences
from llm_economist.tools.response import BestResponses
from llm_economist.tools.tax import Schedule

WORKERS = 30


def random_game(rng, eta, games):
    """Credits, a deduction, rates that fall, and workers who want no hours or over a hundred."""
    skill = rng.lognormal(7, 1, WORKERS)
    shape = (games, WORKERS) if rng.random() < 0.5 else (WORKERS,)
    delta = rng.uniform(1.3, 8, shape) if rng.random() < 0.5 else rng.uniform(1.3, 8)
    usual = rng.uniform(10, 130, shape)
    worth = (skill * usual) ** -float(eta)
    psi = skill * worth / (delta * usual ** (delta - 1))
    fixed_cost = rng.uniform(0, 1, shape) * skill * usual * worth if rng.random() < 0.5 else None
    edges = np.append(0, np.sort(rng.lognormal(10.7, 1.2, rng.integers(0, 7))))
    rates = rng.uniform(rng.choice([-60, 0]), 110, (games, len(edges))).clip(max=100)
    rates[rng.random(games) < 0.3, 0] = 0
    rebate = rng.choice([0, 5e3, 3e4], games)
    return skill, Preferences(psi, psi, eta, delta, eta <= 2, fixed_cost), edges, rates, rebate


def utilities(skill, preferences, edges, rates, rebate, hours):
    """For hours shaped (choices, games, workers)."""
    income = skill * hours
    tax = np.stack([Schedule(edges, row).tax(income[:, i]) for i, row in enumerate(rates)], axis=1)
    return preferences.utility(income - tax + rebate[:, None], hours), tax


@pytest.mark.parametrize("eta", [0, 0.5, 1, 2, 5])
@pytest.mark.parametrize("step", [None, 1, 7.5])
@pytest.mark.parametrize("seed", range(8))
def test_no_other_hours_are_better(seed, eta, step):
    games = 300 if seed == 0 else 5  # which are too many for their brackets to be joined
    game = random_game(np.random.default_rng([seed, int(10 * eta)]), eta, games)
    skill, preferences, edges, rates, rebate = game
    hours, tax, utility = BestResponses(skill, preferences, edges, step).under(rates, rebate)
    [achieved], [owed] = utilities(*game, hours[None])
    grid = np.arange(0, 100.001, step or (1 if seed == 0 else 0.1))[:, None] + 0 * skill
    tried = grid if step else np.vstack([grid, np.minimum(edges[:, None] / skill, 100)])
    best = utilities(*game, tried[:, None] + 0 * hours)[0].max(axis=0)
    assert (achieved >= best - 1e-9 * np.abs(best)).all()
    assert ((hours >= 0) & (hours <= 100)).all() and not (step and (hours % step).any())
    np.testing.assert_allclose(tax, owed, atol=1e-6)
    np.testing.assert_allclose(utility, achieved, rtol=1e-8, atol=1e-8 if eta == 0 else 0)
