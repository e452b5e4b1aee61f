"""The keys that an arm may set, and what they come to for its workers."""

from typing import Any

from ..agents.settings import Arm
from ..models import ModelSettings
from ..tools.settings import validated
from .overrides import flattened, nested

_KEYS = (
    "workers.kind",
    "workers.hours",
    "workers.hours_step",
    "workers.foresight",
    "prompts.pack",
    "prompts.reasoning",
)
_TABLES = ("workers.options.", "model.", "answers.")


def keys_under(arm: Arm, prefix: str) -> dict[str, Any]:
    """The arm's keys with this start, such as `model.`, without it."""
    keys = flattened(arm.set).items()
    return {key.removeprefix(prefix): value for key, value in keys if key.startswith(prefix)}


def normalised(arm: Arm) -> Arm:
    """The arm with its keys in one spelling. Raises `ValueError` for one that it may not set."""
    keys = flattened(arm.set)
    if others := [key for key in keys if key not in _KEYS and not key.startswith(_TABLES)]:
        allowed = ", ".join([*_KEYS, *(f"{table}*" for table in _TABLES)])
        raise ValueError(
            f"the arm '{arm.name}' sets {others[0]}, which all workers share. An arm may set "
            f"{allowed}"
        )
    model = validated(
        ModelSettings, nested(keys_under(arm, "model.")), f"the arm '{arm.name}', model"
    )
    keys |= flattened(model.model_dump(mode="json", exclude_unset=True), "model.")
    return arm.model_copy(update={"set": nested(keys)})


def names_a_model(arm: Arm) -> bool:
    """Whether the arm has another model than the scenario, and not just other settings of it."""
    return bool({"name", "base_url", "provider"} & keys_under(arm, "model.").keys())


def scenario_keys(arm: Arm, model: ModelSettings, kind: str) -> dict[str, Any]:
    """The overrides that give the arm's own scenario, from one with this model and worker."""
    keys = {
        key: value for key, value in flattened(arm.set).items() if not key.startswith("answers.")
    }
    cleared = [f"model.{key}" for key in model.left_behind_by(keys_under(arm, "model."))]
    cleared += ["workers.options"] if keys.get("workers.kind", kind) != kind else []
    return dict.fromkeys([*cleared, "workers.arms"]) | keys


def without_keys(arms: tuple[Arm, ...], *starts: str) -> list[dict[str, Any]]:
    """A value for `workers.arms`: the same arms, without the keys that start so."""
    return [
        arm.model_dump()
        | {"set": {k: v for k, v in flattened(arm.set).items() if not k.startswith(starts)}}
        for arm in arms
    ]
