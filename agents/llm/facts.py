"""The block of facts that is added to a role's prompt, in any pack."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...prompts import Prompt
from ...prompts.pack import Pack
from ...prompts.variables import Common, Facts, RateSetter, Worker
from ...tools.settings import MAX_SPEECH
from ..settings import RoleSettings, has_participation


def _amounts_on(settings: RoleSettings, day: int) -> tuple[float, float]:
    """The spending and the windfall a head, after the shocks that have come by that day."""
    spending, windfall = settings.economy.spending, settings.economy.windfall
    for shock in settings.shocks if settings.prompts.states_shocks else ():
        if shock.year <= day // settings.year_length:
            spending = spending if shock.spending is None else shock.spending
            windfall = windfall if shock.windfall is None else shock.windfall
    return spending, windfall


def _facts(settings: RoleSettings, variables: Common, used: set[str], day: int) -> Facts:
    """`used` are the variables that the role's template shows itself."""
    economy, told = settings.economy, settings.planner.briefing
    spending, windfall = _amounts_on(settings, day)
    unshown = {name: value for name, value in vars(variables).items() if name not in used}
    sets_rates = isinstance(variables, RateSetter)
    totals = variables.totals if sets_rates else None
    is_rational = settings.workers.all_rational and economy.utility == "isoelastic"
    return Facts(
        currency=variables.currency,
        sets_rates=sets_rates,
        spending=spending,
        windfall=windfall,
        fixed_rebate=economy.rebate is not None,
        credits=sets_rates and variables.min_rate < 0,
        rawlsian=sets_rates and economy.weights == "rawlsian",
        changes=sets_rates and not totals and settings.planner.welfare == "change",
        moves=told.counted_moves,
        elasticities=told.elasticities and list(told.elasticities),
        bands=np.size(economy.elasticity or 1),
        is_exact=is_rational and economy.eta == 0 and economy.weights != "current_income",
        shift_years=told.shift_years and list(told.shift_years),
        totals=totals,
        needs_table="totals" not in used,
        employment=unshown.get("employment", []),
        announcement=unshown.get("announcement", ""),
        news=unshown.get("news", ""),
        announces=unshown.get("announces", False),
        message_length=MAX_SPEECH,
    )


def _block(pack: Pack, settings: RoleSettings, facts: Facts, is_worker: bool) -> list[Prompt]:
    """The parts of the block that have something to say. A pack may word each of them."""
    parts: list[Prompt] = []
    about_the_rebate = facts.spending or facts.windfall or facts.fixed_rebate
    if about_the_rebate or facts.credits or facts.rawlsian or facts.changes:
        parts.append(Prompt(system=pack.render("special_rules", facts).user, user=""))
    is_briefed = facts.totals or facts.moves or facts.elasticities or facts.shift_years
    applies = {
        "briefing": facts.sets_rates and is_briefed,
        "participation": (facts.sets_rates or is_worker) and has_participation(settings),
        "bulletin": facts.announcement or facts.news or facts.announces,
    }
    return parts + [pack.render(name, facts) for name, wanted in applies.items() if wanted]


def with_facts(
    pack: Pack,
    settings: RoleSettings,
    template: str,
    variables: Common,
    day: int,
    added: Sequence[Prompt],
) -> Prompt:
    """A role's prompt, with the facts after its system message and before its user message.

    `added` is what mechanisms have to say, which follows the game's own facts.
    """
    prompt = pack.render(template, variables)
    facts = _facts(settings, variables, pack.variables_used[template], day)
    block = _block(pack, settings, facts, isinstance(variables, Worker))
    return replace(
        prompt,
        system="\n".join(part.system for part in [prompt, *block, *added] if part.system),
        user="\n".join(part.user for part in [*reversed(block), *added, prompt] if part.user),
    )
