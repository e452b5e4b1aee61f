"""What each template may use. `docs/variables.md` and `prompts check` follow from these types."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated as Doc


@dataclass(frozen=True)
class Bracket:
    """One bracket of the schedule in force."""

    lower: Doc[float, "the income at which it starts"]
    upper: Doc[float | None, "where it ends; none for the top bracket"]
    rate: Doc[float, "its marginal rate"]


@dataclass(frozen=True)
class Day:
    """One of a worker's past days."""

    hours: Doc[float, "weekly hours"]
    utility: Doc[float, "what they give under this schedule, at the latest rebate"]


@dataclass(frozen=True)
class TaxYear:
    """A finished tax year."""

    year: Doc[int, "counted from 0"]
    rates: Doc[list[float], "one a bracket"]
    swf: Doc[float, "mean welfare over the last quarter of that year"]
    leader: Doc[int | None, "the number of whoever held office; none for an appointed planner"]
    revenue: Doc[
        float | None,
        "all the tax on its last day; none in a thread that was begun without this figure",
    ] = None
    rebate: Doc[float | None, "the rebate on its last day; none likewise"] = None
    deficit: Doc[float, "the spending and credits that its revenue did not pay for"] = 0.0
    spending: Doc[float, "what mechanisms spent a head on its last day"] = 0.0


@dataclass(frozen=True)
class BracketFacts:
    """Who is in a bracket, and whose income it taxes."""

    lower: Doc[float, "the income at which the bracket starts"]
    rate: Doc[float, "its marginal rate"]
    workers: Doc[float, "the workers whose income ends in it, by their survey weights if any"]
    income: Doc[float, "their whole income"]
    weight_share: Doc[float, "their share of all marginal welfare weight, in percent"]
    taxed_income: Doc[
        float, "the income that its rate applies to, that of workers in higher brackets included"
    ]
    payers_weight: Doc[
        float, "the mean weight behind that income, over everyone's mean; 0 if there is none"
    ]


@dataclass(frozen=True)
class BracketEmployment:
    """Who works, of the people whose usual pay would end in a bracket."""

    lower: Doc[float, "the income at which the bracket starts"]
    people: Doc[float, "how many they are, by their survey weights if any"]
    working: Doc[float, "the percentage of them who work"]
    working_before: Doc[float | None, "the same before the rates last changed, if they have"]
    idle_weight_share: Doc[float, "the others' share of all marginal welfare weight, in percent"]


@dataclass(frozen=True)
class BracketResponse:
    """How one bracket's workers answered a change of rates."""

    lower: Doc[float, "the income at which the bracket starts"]
    rate_before: Doc[float, "its rate before the change"]
    rate_after: Doc[float, "its rate now"]
    workers: Doc[float, "the workers whose income ended in it before the change"]
    income_before: Doc[float, "their whole income then"]
    income_after: Doc[float, "the same workers' whole income now"]


@dataclass(frozen=True)
class Change:
    """A change of rates, and what came of it."""

    year: Doc[int, "the first year of the rates in force"]
    brackets: Doc[list[BracketResponse], "how each bracket's workers answered"]


@dataclass(frozen=True)
class YearTotals:
    """What was reported of one tax year."""

    year: Doc[int, "counted from 0"]
    rates: Doc[list[float], "one a bracket"]
    income: Doc[list[float], "the total income of each group, which is exact only in year 0"]


@dataclass(frozen=True)
class Totals:
    """All that a planner knows of the economy under `planner.sees = "totals"`."""

    brackets: Doc[list[BracketFacts], "the exact table of year 0; each row's workers are a group"]
    years: Doc[list[YearTotals], "year 0, and the latest 40 after it, oldest first"]
    noise: Doc[float, "the standard deviation of each later total's lognormal error, in percent"]


@dataclass(frozen=True)
class Bar:
    """One bar of a histogram."""

    lower: Doc[float, "the lowest value in it"]
    upper: Doc[float, "the highest value in it"]
    count: Doc[float, "the workers in it"]


@dataclass(frozen=True)
class BallotEntry:
    """A platform, as one voter sees it."""

    number: Doc[int, "its place on this voter's ballot, from 1"]
    text: Doc[str, "the candidate's words; show them with `quoted`"]
    rates: Doc[list[float], "one a bracket"]
    incumbent: Doc[bool, "whether the candidate holds office"]
    own: Doc[bool, "whether the candidate is this voter"]
    tax: Doc[float, "the voter's tax under it, at today's incomes"]
    rebate: Doc[float, "the rebate under it, at today's incomes"]


@dataclass(frozen=True)
class Common:
    """What every deciding role sees."""

    currency: Doc[str, "the symbol that `money` puts first"]
    reasoning: Doc[bool, "whether the answer starts with a `THOUGHT`"]
    brackets: Doc[list[Bracket], "the schedule in force"]
    rebate: Doc[float, "the latest rebate"]
    news: Doc[str, "what the shocks so far have made known; may be empty"]


@dataclass(frozen=True)
class Person(Common):
    """What a worker knows of itself."""

    persona: Doc[str, "who this is; may be empty"]
    announcement: Doc[str, "the planner's words for this year; may be empty. Show it with `quoted`"]
    hours: Doc[float, "its latest weekly hours"]
    income: Doc[float, "its yearly income at those hours"]
    tax: Doc[float, "the tax on that income"]
    post_tax_income: Doc[float, "income less tax, plus the rebate"]
    marginal_rate: Doc[float, "the rate on its next unit of income"]
    average_rate: Doc[float, "tax as a percentage of income"]
    utility: Doc[float, "its utility at those hours"]
    satisfied: Doc[bool, "its latest verdict on its taxes"]
    recent: Doc[list[Day], "its latest days under this schedule, oldest first"]


@dataclass(frozen=True)
class Worker(Person):
    """What a worker sees when it chooses its hours."""

    bounded: Doc[bool, "whether dissatisfaction costs utility"]
    day_of_year: Doc[int, "counted from 0"]
    exploring: Doc[bool, "true for the first `workers.explore_days` of each year"]
    best: Doc[list[Day], "its best days under this schedule, best first; never empty"]
    previous_hours: Doc[
        float | None, "its hours before it last changed them; none if it has not yet"
    ]
    utility_change: Doc[float | None, "what that change did to its utility"]
    wage: Doc[float, "the yearly income from each weekly hour"]
    nearby_brackets: Doc[list[Bracket], "up to three brackets: its own and the nearest"]
    notes: Doc[
        str, "its latest `NOTES`; may be empty. It is asked for them only if the template uses this"
    ]
    notes_length: Doc[int, "the pack's limit on `NOTES`, in characters"]


@dataclass(frozen=True)
class Voter(Person):
    """What a worker sees when it votes."""

    offers: Doc[list[BallotEntry], "the platforms, in this voter's own order"]
    runoff: Doc[bool, "whether this is a second round"]


@dataclass(frozen=True)
class RateSetter(Common):
    """What those who set rates see of the economy."""

    year: Doc[int, "the tax year that is starting"]
    min_rate: Doc[float, "the lowest rate allowed"]
    max_rate: Doc[float, "the highest rate allowed"]
    max_shift: Doc[int, "the most points by which a rate may move"]
    weights: Doc[str, "the scenario's `economy.weights`; `equal` with no aversion to inequality"]
    swf: Doc[float, "last year's mean welfare over its scored days"]
    recent_swf: Doc[list[float], "welfare on the latest days, oldest first"]
    recent: Doc[list[TaxYear], "the latest years, oldest first; never empty"]
    best: Doc[list[TaxYear], "the best years, best first; never empty"]
    income_histogram: Doc[list[Bar], "workers by income, a band a bracket"]
    utility_histogram: Doc[list[Bar], "workers by utility, in up to four bands"]
    outlook: Doc[
        str, "a challenger's outlook or a standing worker's persona; empty for an appointed planner"
    ]
    own: Doc[Person | None, "a standing worker's own outcomes; none for anyone else"]
    history: Doc[list[TaxYear], "every year so far, oldest first, up to 40; never empty"]
    bracket_facts: Doc[list[BracketFacts], "one a bracket, on the last day of last year"]
    last_change: Doc[Change | None, "the latest change of rates; none if there has been none"]
    totals: Doc[
        Totals | None,
        'none, unless `planner.sees = "totals"`. Then welfare, revenue and the rebate are NaN, '
        "`best` has only the latest year, `recent_swf` and `utility_histogram` are empty, and the "
        "brackets' facts are those of year 0",
    ]
    employment: Doc[
        list[BracketEmployment], "one for each bracket with people; empty if all have to work"
    ]
    every_year_counts: Doc[bool, "whether it is judged by all its years, and not by its last"]
    notes: Doc[
        str, "its latest `NOTES`; may be empty. It is asked for them only if the template uses this"
    ]
    notes_length: Doc[int, "the pack's limit on `NOTES`, in characters"]


@dataclass(frozen=True)
class Planner(RateSetter):
    """What the planner sees."""

    explore: Doc[bool, "whether to give the cue to explore"]
    exploit: Doc[bool, "whether to give the cue to exploit"]
    promise: Doc[list[float] | None, "the rates promised in an election that does not bind"]
    explore_years: Doc[int, "the last year of exploration"]
    announces: Doc[bool, "whether its answer has a `MESSAGE` to the workers"]


@dataclass(frozen=True)
class Candidate(RateSetter):
    """What a candidate sees."""

    incumbent: Doc[bool, "whether this candidate holds office"]
    terms: Doc[list[TaxYear], "those of the listed years in which it held office"]
    years_in_office: Doc[list[int], "the years of `history` in which it held office"]


@dataclass(frozen=True)
class Profile:
    """The facts from which a persona is written."""

    currency: Doc[str, "the symbol that `money` puts first"]
    age: Doc[int | None, "in years, if known"]
    sex: Doc[str, "may be empty"]
    occupation: Doc[str, "may be empty"]
    income: Doc[float, "yearly, under current law"]
    attitude: Doc[str, "a sentence on how the person sees tax"]
    tolerated_rate: Doc[float, "the highest average rate that the person finds fair"]
    has_job: Doc[bool, "whether the person works under current law"]


@dataclass(frozen=True)
class Facts:
    """What a role must be told of this scenario, beyond what its own template states."""

    currency: Doc[str, "the symbol that `money` puts first"]
    sets_rates: Doc[bool, "whether this is for a planner or a candidate"]
    spending: Doc[float, "the yearly revenue a head that is not rebated; may be 0"]
    windfall: Doc[float, "the yearly amount a head that is added to the rebate; may be 0"]
    fixed_rebate: Doc[bool, "whether the rebate stays the same, whatever the tax brings in"]
    credits: Doc[bool, "whether it may set rates below 0"]
    rawlsian: Doc[bool, "whether to tell it that welfare is the poorest worker's utility"]
    changes: Doc[bool, "whether it is shown welfare and utility as changes"]
    moves: Doc[int | None, "the number of moves, if every year counts"]
    elasticities: Doc[list[float] | None, "the range of the elasticities, if it is told that"]
    bands: Doc[int, "the number of bands of income that each have their own elasticity"]
    is_exact: Doc[bool, "whether workers are rational, with no income effect and fixed weights"]
    shift_years: Doc[list[int] | None, "the first and last year in which those may be drawn again"]
    totals: Doc[Totals | None, "the planner's variable of this name"]
    needs_table: Doc[bool, "whether to show those totals, since the role's template does not"]
    employment: Doc[list[BracketEmployment], "a planner's, unless its own template shows it"]
    announcement: Doc[str, "the planner's words for this year, unless the template shows them"]
    news: Doc[str, "what the shocks so far have made known, unless the template shows it"]
    announces: Doc[bool, "whether to ask the planner for a `MESSAGE`"]
    message_length: Doc[int, "the most characters of a `MESSAGE`"]


@dataclass(frozen=True)
class AddedAnswer:
    """An answer that a mechanism or a pack adds to a reply."""

    key: Doc[str, "its name, in capitals"]
    kind: Doc[str, "`number`, `flag`, `choice` or `text`"]
    low: Doc[int, "a number's lowest value"]
    high: Doc[int, "a number's highest value, or a text's most characters"]
    options: Doc[list[str], "those of a choice"]
    question: Doc[str, "its own words; may be empty"]


@dataclass(frozen=True)
class FixedAnswer:
    """An answer that a worker's arm gives for it."""

    key: Doc[str, "its name, in capitals"]
    value: Doc[str, "as JSON"]


@dataclass(frozen=True)
class AddedAnswers:
    """What a reply holds beyond the role's own answer."""

    sets_rates: Doc[bool, "whether this is for the planner, whose DELTA comes after them"]
    asked: Doc[list[AddedAnswer], "those that it gives"]
    fixed: Doc[list[FixedAnswer], "those that are given for it"]


@dataclass(frozen=True)
class Exchange:
    """A prompt that an agent was sent, and what it replied."""

    day: Doc[int, "when it was asked"]
    prompt: Doc[list[str], "the lines of the prompt"]
    reasoning: Doc[str, "its reasoning, if that is not in the reply; may be empty"]
    reply: Doc[str, "its reply; show it with `quoted`"]


@dataclass(frozen=True)
class Interview:
    """What an agent knew on some day, and the question that is put to it."""

    currency: Doc[str, "the symbol that `money` puts first"]
    is_planner: Doc[bool, "whether it is the planner, and not a worker"]
    persona: Doc[str, "who this is; may be empty"]
    day: Doc[int, "the day that it is asked about"]
    year: Doc[int, "that day's tax year"]
    brackets: Doc[list[Bracket], "that year's schedule"]
    announcement: Doc[str, "the planner's words for that year; may be empty"]
    news: Doc[str, "what the shocks had made known to it; may be empty"]
    hours: Doc[float, "a worker's weekly hours that day"]
    income: Doc[float, "its yearly income at those hours"]
    tax: Doc[float, "the tax on that income"]
    exchanges: Doc[list[Exchange], "its latest prompts and replies; empty if it followed a rule"]
    question: Doc[str, "the interviewer's words"]
    choices: Doc[list[str], "the answers to choose from; empty for an open question"]


@dataclass(frozen=True)
class Retry:
    """Why a model is asked to answer again."""

    reason: Doc[str, "what was wrong with the reply"]


@dataclass(frozen=True)
class Tool:
    """A tool, for a model that must be told of it in words."""

    name: Doc[str, "what to call it by"]
    description: Doc[str, "what it does"]
    arguments: Doc[list[str], "the names of its arguments"]


@dataclass(frozen=True)
class Format:
    """What a model must be told in words about the form of its reply."""

    schema: Doc[str | None, "the JSON schema of the answer, if the model is not held to it"]
    tools: Doc[list[Tool], "the tools on offer, if the model has no tool calls of its own"]


_DEFAULT_PACK = Path(__file__).parent / "packs" / "default"
TEMPLATES: dict[str, type] = {
    path.stem: Person for path in sorted(_DEFAULT_PACK.glob("[!_]*.j2"))
} | {
    "worker": Worker,
    "planner": Planner,
    "analyst": Planner,
    "candidate": Candidate,
    "voter": Voter,
    "persona": Profile,
    "profile": Profile,
    "non_worker": Profile,
    "participation": Facts,
    "retry": Retry,
    "special_rules": Facts,
    "briefing": Facts,
    "bulletin": Facts,
    "answers": AddedAnswers,
    "interview": Interview,
    "format": Format,
}
"""The default pack's templates and their variables.

One that is not listed has those of `Person`.
"""
