"""Who each worker is, in words: its kind, the tax that it tolerates, and the text of its persona."""

import math
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..prompts.pack import Pack
from ..prompts.variables import Profile
from ..tools.arrays import Ints, seeded
from ..tools.files import read_toml
from .models.asker import Asker, Question
from .models.forms import Form, text
from .models.halt import together
from .models.journal import Key

_SKETCH = Form((text("PERSONA", 280, least=60),))


@cache
def views(name: str) -> list[dict[str, Any]]:
    """The bundled `attitudes`, `archetypes` or `outlooks`."""
    return read_toml(Path(__file__).with_name("personas.toml"))[name]


def with_kinds(people: pd.DataFrame, style: str, seed: int) -> pd.DataFrame:
    """Add `persona_kind` and `tolerated_rate`: a seeded attitude, or an archetype near the worker's income."""
    rng, size = seeded(seed, "personas"), len(people)
    kinds = views("archetypes" if style == "archetypes" else "attitudes")
    if style == "archetypes":
        rank = (people["income"].rank(method="first").to_numpy(float) - 0.5) / size
        blurred = np.argsort(np.argsort(rank + rng.normal(0, 0.08, size)))
        kind = ((blurred + 0.5) * len(kinds) / size).astype(int)
    else:
        kind = rng.integers(len(kinds), size=size)
    people = people.assign(
        persona_kind=pd.Categorical([each["name"] for each in kinds]).take(kind),
        tolerated_rate=np.array([each["tolerated_rate"] for each in kinds], dtype=float)[kind],
    )
    # The Census's occupation would contradict the archetype's.
    return people.assign(occupation=people["persona_kind"], occupation_group="") if style == "archetypes" else people


def _profiles(people: pd.DataFrame, currency: str) -> list[Profile]:
    said = {each["name"]: each["text"] for each in views("attitudes") + views("archetypes")}
    names = "age", "sex", "occupation", "income", "persona_kind", "tolerated_rate"
    return [
        Profile(currency, None if math.isnan(age) else int(age), sex, work, income, said[kind], rate)
        for age, sex, work, income, kind, rate in zip(*(people[name].tolist() for name in names), strict=True)
    ]


def written(people: pd.DataFrame, style: str, pack: Pack, currency: str) -> list[str]:
    """The personas that need no call. One that came with the user's table is kept."""
    if style == "none":
        return [""] * len(people)
    return [
        given or (profile.attitude if style == "archetypes" else pack.render("profile", profile).user)
        for given, profile in zip(people["persona"].tolist(), _profiles(people, currency), strict=True)
    ]


def persona_questions(people: pd.DataFrame, pack: Pack, currency: str) -> list[Question]:
    return [Question(pack.render("persona", profile), _SKETCH) for profile in _profiles(people, currency)]


async def sketched(people: pd.DataFrame, workers: Ints, asker: Asker, pack: Pack, currency: str) -> dict[int, str]:
    """Personas from the model, by worker. One whose replies are invalid is left out, and keeps its template."""
    keys = [Key(0, "persona", worker) for worker in workers.tolist()]
    answers = await together(list(map(asker.ask, keys, persona_questions(people.iloc[workers], pack, currency))))
    return {key.agent: each["PERSONA"] for key, each in zip(keys, answers, strict=True) if isinstance(each, dict)}
