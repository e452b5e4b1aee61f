"""The scenario sections that describe the economy, and the base of every other section."""

import statistics
from collections.abc import Iterable, Mapping
from contextlib import suppress
from itertools import pairwise
from typing import Annotated, Any, Literal, Self, TypeVar, cast, get_args

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    TypeAdapter,
    ValidationError,
    ValidationInfo,
    field_validator,
    model_validator,
)

from .errors import InputError, suggest
from .io.periods import TIMES_A_YEAR, PayPeriod, payments_a_year, period_in
from .tax import LOWEST_RATE

MAX_WORKERS = 10_000_000
MAX_BRACKETS = 50
MAX_SPEECH = 400
"""The most characters of a platform, an announcement or a piece of news."""

S = TypeVar("S", bound="Section")


class Section(BaseModel):
    """Settings that refuse unknown keys. `docs/scenarios.md` gives the meaning of each key."""

    model_config = ConfigDict(
        defer_build=True,
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        str_max_length=10_000,
        coerce_numbers_to_str=True,
    )

    @field_validator("*", mode="before")
    @classmethod
    def _flags_and_none(cls, value: object, info: ValidationInfo) -> object:
        kind = cls.model_fields[info.field_name or ""].annotation
        if isinstance(value, bool) and bool not in (kind, *get_args(kind)):
            raise ValueError("cannot be true or false")
        # TOML has no null, and a limit must be removable.
        if isinstance(value, str) and value.lower() == "none" and type(None) in get_args(kind):
            return None
        return value


def keys_of(section: type[Section], prefix: str = "") -> list[str]:
    """Every dotted key of a section, those of its sections too."""
    keys: list[str] = []
    for name, field in section.model_fields.items():
        keys.append(prefix + name)
        for kind in (field.annotation, *get_args(field.annotation)):
            if isinstance(kind, type) and issubclass(kind, Section):
                keys += keys_of(kind, f"{prefix}{name}.")
    return keys


def complaint(section: type[Section], error: ValidationError, source: str = "") -> InputError:
    """Pydantic's first complaint, as a sentence that names the key."""
    problem = error.errors()[0]
    key = ".".join(part for part in problem["loc"] if isinstance(part, str))
    where = f"{source}: " if source else ""
    if problem["type"] == "extra_forbidden":
        known = keys_of(section)
        leaf, parent = key.rpartition(".")[2], key.rpartition(".")[0]
        moved = [name for name in known if name.rpartition(".")[2] == leaf]
        siblings = [name for name in known if name.rpartition(".")[0] == parent]
        advice = f"Did you mean '{moved[0]}'?" if moved else suggest(key, siblings or known)
        return InputError(f"{where}Unknown key '{key}'. {advice}")
    if problem["type"] == "missing":
        return InputError(f"{where}The key '{key}' is missing. Add it.")
    reason = problem["msg"].removeprefix("Value error, ").replace("Input should", "should")
    if problem["type"] == "model_type":
        reason = f"is a section; set one of its keys, as in {key}.KEY"
    # Even a malformed address may hold a password.
    secret = key.endswith(("base_url", "api_key_env"))
    given = (
        "" if secret or isinstance(problem["input"], dict) else f" (got {problem['input']!r:.80})"
    )
    return InputError(f"{where}{key}{': ' if key else ''}{reason}{given}.")


def validated(section: type[S], values: Mapping[str, Any], source: str = "") -> S:
    """Build a section, or refuse its values with a sentence that names the key."""
    try:
        return section.model_validate(values)
    except ValidationError as error:
        raise complaint(section, error, source) from None


def one_or_none(given: object) -> object:
    """A list of tables, from one table or from the word `none`."""
    if isinstance(given, str) and given.lower() == "none":
        return ()
    return [cast("object", given)] if isinstance(given, dict) else given


def as_list(value: object) -> object:
    """One number, or numbers with commas between them, as a list."""
    if isinstance(value, str):
        return value.strip("[] ").split(",") if value.strip("[] ") else []
    return [value] if isinstance(value, int | float) else value


def _without_percent(value: object) -> object:
    return value.strip().removesuffix("%").strip() if isinstance(value, str) else value


def _rising_from_zero(edges: tuple[float, ...]) -> tuple[float, ...]:
    if edges[0] != 0:
        raise ValueError("the first bracket must start at 0")
    if any(upper <= lower for lower, upper in pairwise(edges)):
        raise ValueError("list the lower edges in rising order, each once")
    return edges


def may_be_fractions(rates: Iterable[float]) -> bool:
    """Whether no rate is above 1, and some lie between 0 and 1."""
    sizes = [abs(rate) for rate in rates]
    return all(size <= 1 for size in sizes) and any(0 < size < 1 for size in sizes)


def refuse_fractions(rates: object, where: str) -> None:
    """Rates such as 0.1 and 0.22 may mean 10% and 22%. Only a percent sign tells which."""
    listed = as_list(rates)
    if not isinstance(listed, list | tuple):
        return
    try:
        sizes = [abs(float(rate)) for rate in cast("list[Any]", listed)]
    except (TypeError, ValueError):
        return
    if may_be_fractions(sizes):
        highest = max(sizes)
        raise InputError(
            f"{where}: no rate lies above 1, so they look like fractions. Rates are percent: "
            f"write {highest * 100:g} for {highest * 100:g}%, "
            f'or "{highest:g}%" if that is what you mean.'
        )


def with_percent_signs(rates: Iterable[float]) -> list[str]:
    """Rates that are known to be percent, spelt so that `refuse_fractions` takes them."""
    return [f"{rate}%" for rate in rates]


Rate = Annotated[float, Field(ge=LOWEST_RATE, le=100), BeforeValidator(_without_percent)]
Rates = Annotated[
    tuple[Rate, ...], Field(min_length=1, max_length=MAX_BRACKETS), BeforeValidator(as_list)
]
Edges = Annotated[
    tuple[float, ...],
    Field(min_length=1, max_length=MAX_BRACKETS),
    BeforeValidator(as_list),
    AfterValidator(_rising_from_zero),
]
Seed = Annotated[int, Field(ge=0, lt=2**63)]
Weights = Literal["baseline_income", "current_income", "equal", "rawlsian"]
_ELASTICITIES = TypeAdapter[tuple[float, ...]](
    Annotated[
        tuple[Annotated[float, Field(ge=0.01, le=20, allow_inf_nan=False)], ...],
        Field(min_length=1, max_length=1_000),
        BeforeValidator(as_list),
    ]
)
_PARTICIPATION = TypeAdapter[tuple[float, ...]](
    Annotated[
        tuple[Annotated[float, Field(ge=0, le=20, allow_inf_nan=False)], ...],
        Field(min_length=1, max_length=1_000),
        BeforeValidator(as_list),
    ]
)


def _one_or_several(given: object) -> float | tuple[float, ...] | None:
    if given is None or str(given).lower() == "none":
        return None
    if isinstance(given, bool):
        raise ValueError("cannot be true or false")
    values = _ELASTICITIES.validate_python(given)
    return values[0] if len(values) == 1 else values


def _participation(given: object) -> float | tuple[float, ...]:
    if isinstance(given, bool):
        raise ValueError("cannot be true or false")
    values = _PARTICIPATION.validate_python(given)
    return values[0] if len(values) == 1 else values


def _non_workers(given: object) -> object:
    if given is None or str(given).lower() in ("none", "keep", "drop"):
        return None if str(given).lower() == "none" else str(given).lower()
    with suppress(TypeError, ValueError):
        if 0 <= (share := float(cast("Any", given))) <= 0.95:
            return share
    raise ValueError('is "keep", "drop", or a share of all people from 0 to 0.95, such as 0.3')


def _by_header(given: object) -> object:
    """A header with a dot in it arrives as nested tables."""
    if not isinstance(given, dict):
        return given
    flat: dict[str, object] = {}
    for key, value in cast("dict[str, Any]", given).items():
        if isinstance(inner := _by_header(value), dict):
            flat |= {f"{key}.{k}": item for k, item in cast("dict[str, Any]", inner).items()}
        else:
            flat[key] = value
    return flat


def on_one_line(text: str) -> str:
    """Words with single spaces between them, and no character that cannot be shown."""
    return " ".join("".join(sign if sign.isprintable() else " " for sign in text).split())


Elasticity = Annotated[float | tuple[float, ...] | None, BeforeValidator(_one_or_several)]
Speech = Annotated[str, Field(max_length=MAX_SPEECH), AfterValidator(on_one_line)] | None
"""Words that a scenario has agents told."""


def _period(value: object) -> object:
    """Any word for a period. One such as "semi-monthly" is left as it is, and so refused."""
    if isinstance(value, str) and (period := period_in(value)):
        return period if payments_a_year(value) == TIMES_A_YEAR.get(period, 0) else value
    return value


Cell = bool | int | float | str
Sheet = Annotated[str, Field(min_length=1, coerce_numbers_to_str=True)] | None


class TableSettings(Section):
    """The keys that say how to read a table of people. An empty name means no such column."""

    income_column: str | None = Field(default=None, min_length=1)
    weight_column: str | None = None
    hours_column: str | None = None
    pay_period: Annotated[PayPeriod | Literal["column"], BeforeValidator(_period)] | None = None
    currency: str | None = None
    missing_codes: Annotated[tuple[float, ...], BeforeValidator(as_list)] | None = None
    where: Annotated[dict[str, Cell | list[Cell]], BeforeValidator(_by_header)] | None = None
    sheet: Sheet = None


class PopulationSettings(TableSettings):
    """The `population` section: how many workers there are, and where they come from."""

    size: int | None = Field(default=None, ge=1, le=MAX_WORKERS)
    source: str = "acs-2023"
    personas: Literal["template", "llm", "archetypes", "none"] = "template"
    fits_personas: bool = True
    draw: Literal["random", "midpoint", "grid"] = "random"
    strict: bool = True
    seed: Seed | None = None
    non_workers: Annotated[
        Literal["keep", "drop"] | float | None, BeforeValidator(_non_workers)
    ] = None


class EconomySettings(Section):
    """Keys left unset take the preset's values."""

    preset: Literal["calibrated", "paper"] = "calibrated"
    utility: Literal["isoelastic", "bounded"] = "isoelastic"
    eta: float = Field(default=0.0, ge=0, le=10)
    delta: float = Field(default=3.5, gt=1, le=50)
    elasticity: Elasticity = None
    participation_elasticity: Annotated[
        float | tuple[float, ...], BeforeValidator(_participation)
    ] = 0.0
    psi: float | None = Field(default=None, gt=0)
    phi: float | None = Field(default=None, ge=0)
    weights: Weights | None = None
    income_floor: float | None = Field(default=None, gt=0)
    inequality_aversion: float = Field(default=1.0, ge=0, le=10)
    spending: float = Field(default=0.0, ge=0, le=1e15)
    windfall: float = Field(default=0.0, ge=0, le=1e15)
    rebate: float | None = Field(default=None, ge=0, le=1e15)
    scores_dissatisfaction: bool = True

    @property
    def calibrates_psi(self) -> bool:
        """Whether each worker has the cost of work that makes its observed hours its best."""
        return self.preset == "calibrated" and self.psi is None

    @model_validator(mode="after")
    def _keys_agree(self) -> Self:
        if self.weights in ("equal", "rawlsian") and self.inequality_aversion != 1:
            raise ValueError(
                f"economy.inequality_aversion has no effect on {self.weights} weights; leave out "
                "one of the two"
            )
        if self.elasticity is not None:
            delta = 1 + 1 / (
                statistics.geometric_mean(self.elasticity)
                if isinstance(self.elasticity, tuple)
                else self.elasticity
            )
            if "delta" in self.model_fields_set and self.delta != delta:
                raise ValueError(
                    "economy.elasticity is 1 / (economy.delta - 1), so give only one of the two"
                )
            vars(self)["delta"] = delta  # for a list, that of a typical worker
        return self


class TaxSettings(Section):
    """The `tax` section: current law, the first schedule, and the limits on changing it."""

    baseline: str = "us-2024-standard"
    keeps_deduction: bool = True
    strict: bool = True
    select: Annotated[tuple[str, ...], BeforeValidator(as_list)] | None = None
    columns: dict[str, Annotated[str, Field(min_length=1, coerce_numbers_to_str=True)]] | None = (
        None
    )
    sheet: Sheet = None
    edges: Edges | None = None
    rates: Rates | None = None
    min_rate: Rate = 0
    max_rate: Rate = 100
    max_shift: Annotated[float, Field(ge=0, le=100), BeforeValidator(_without_percent)] = 20

    @model_validator(mode="after")
    def _limits_agree(self) -> Self:
        if self.min_rate > self.max_rate:
            raise ValueError("tax.min_rate is above tax.max_rate; swap them")
        parts = set(self.columns or ())
        if parts and not ("rate" in parts and {"rate"} < parts <= {"from", "to", "rate"}):
            raise ValueError(
                'tax.columns names `rate`, and `from`, `to` or both, as in {from = "Threshold", '
                'rate = "Rate"}'
            )
        return self
