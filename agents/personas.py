"""Who each worker is: its kind of persona, the tax that it tolerates, and its text."""

from __future__ import annotations

import math
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from ..models import AnswerSchema, Asker, Key, NoAnswer, Question, gather_all, text
from ..prompts.pack import Pack
from ..prompts.variables import Profile
from ..tools.arrays import Floats, Ints, pd, seeded
from ..tools.io.files import read_toml
from ..tools.population.groups import headcount_of
from ..tools.settings import PopulationSettings

NOT_WORKING = "not working"
_PERSONA = AnswerSchema((text("PERSONA", 280, least=60),))


@cache
def bundled_views(name: str) -> list[dict[str, Any]]:
    """The bundled `attitudes`, `archetypes` or `outlooks`."""
    return read_toml(Path(__file__).with_name("personas.toml"))[name]


def _places(values: Floats, headcount: Floats) -> Floats:
    """The number of people below the middle of each worker's own, in the order of these values."""
    order = np.argsort(values, kind="stable")
    places = np.empty(len(values))
    places[order] = np.cumsum(headcount[order]) - headcount[order] / 2
    return places


def _of_age(age: Floats, kind: Ints, keeps_ages: bool) -> tuple[Floats, Ints]:
    """Ages and archetypes that agree. Either the ages rise, or the nearest archetype is taken."""
    least = np.array([view["least_age"] for view in bundled_views("archetypes")])
    if not keeps_ages:
        return np.where(age < least[kind], least[kind] + age % 10, age), kind
    distance = np.abs(np.arange(len(least)) - kind[:, None])
    return age, np.where(age[:, None] < least, len(least), distance).argmin(axis=1)


def with_kinds(
    people: pd.DataFrame, settings: PopulationSettings, seed: int, keeps_ages: bool
) -> pd.DataFrame:
    """Add `persona_kind` and `tolerated_rate`, from an attitude or from an archetype.

    `keeps_ages` says that the ages are a table's, and were not drawn.
    """
    rng, size, style = seeded(seed, "personas"), len(people), settings.personas
    attitudes, works = bundled_views("attitudes"), people["income"].to_numpy(float) > 0
    if style == "archetypes":
        kinds, count = bundled_views("archetypes"), headcount_of(people) * works
        rank = _places(people["income"].to_numpy(float), count) / count.sum()
        blurred = _places(rank + rng.normal(0, 0.08, size), count)
        kind = (blurred * len(kinds) / count.sum()).astype(int)
        if settings.fits_personas:
            age = people["age"].to_numpy(float, copy=True)
            age[works], kind[works] = _of_age(age[works], kind[works], keeps_ages)
            people = people.assign(age=age)
        if not works.all():  # an archetype has a job
            kind = np.where(works, kind, len(kinds) + rng.integers(len(attitudes), size=size))
            kinds = kinds + attitudes
    else:
        kinds, kind = attitudes, rng.integers(len(attitudes), size=size)
    people = people.assign(
        persona_kind=pd.Categorical([kind["name"] for kind in kinds]).take(kind),
        tolerated_rate=np.array([kind["tolerated_rate"] for kind in kinds], dtype=float)[kind],
    )
    if style == "archetypes":  # which the Census's occupation would contradict
        people = people.assign(occupation=people["persona_kind"], occupation_group="")
    if works.all():
        return people
    occupation = np.where(works, people["occupation"].astype(str), NOT_WORKING)
    group = np.where(works, people["occupation_group"].astype(str), "")
    return people.assign(
        occupation=pd.Categorical(occupation), occupation_group=pd.Categorical(group)
    )


def _profiles(people: pd.DataFrame, currency: str, fits: bool) -> list[Profile]:
    said = {
        view["name"]: view["text"] if fits else view.get("old_text", view["text"])
        for view in bundled_views("attitudes") + bundled_views("archetypes")
    }
    names = "age", "sex", "occupation", "income", "persona_kind", "tolerated_rate"
    return [
        Profile(
            currency,
            None if math.isnan(age) else int(age),
            sex,
            work,
            income,
            said[kind],
            rate,
            fits and income > 0,
        )
        for age, sex, work, income, kind, rate in zip(
            *(people[name].tolist() for name in names), strict=True
        )
    ]


def template_personas(
    people: pd.DataFrame, settings: PopulationSettings, pack: Pack | None, currency: str
) -> list[str]:
    """The personas that need no call. One that came with the user's table is kept."""
    if (style := settings.personas) == "none" or pack is None:
        return [""] * len(people)
    # A survey has many rows that the template cannot tell apart, and each text is rendered once.
    used = [
        name
        for name in ("age", "sex", "occupation", "income")
        if name in pack.variables_used["profile"] | pack.variables_used["non_worker"]
    ]
    keys = ["persona_kind", *used, people["income"].gt(0).rename("works")]
    alike = people.groupby(keys, observed=True, dropna=False).ngroup()
    _, first, like = np.unique(alike.to_numpy(), return_index=True, return_inverse=True)

    def described(profile: Profile) -> str:
        if not profile.income:
            return pack.render("non_worker", profile).user
        return profile.attitude if style == "archetypes" else pack.render("profile", profile).user

    texts = list(map(described, _profiles(people.iloc[first], currency, settings.fits_personas)))
    personas = people["persona"].tolist()
    return [given or texts[i] for given, i in zip(personas, like.tolist(), strict=True)]


def persona_questions(people: pd.DataFrame, pack: Pack, currency: str) -> list[Question]:
    """For each person, the question that asks a model to write its persona."""
    return [
        Question(pack.render("persona", profile), _PERSONA)
        for profile in _profiles(people, currency, fits=True)
    ]


async def model_written_personas(
    people: pd.DataFrame, workers: Ints, asker: Asker, currency: str
) -> tuple[dict[int, str], dict[Key, str]]:
    """Personas from the model, by worker, and why the others fell back on their templates."""
    keys = [Key(0, "persona", worker) for worker in workers.tolist()]
    questions = persona_questions(people.iloc[workers], asker.context.pack, currency)
    answers = dict(zip(keys, await gather_all(list(map(asker.ask, keys, questions))), strict=True))
    failed = {key: answer.reason for key, answer in answers.items() if isinstance(answer, NoAnswer)}
    return {
        key.agent: answer["PERSONA"] for key, answer in answers.items() if isinstance(answer, dict)
    }, failed
