"""The defaults of earlier releases, under which their stored work goes on."""

from typing import Literal

Defaults = Literal["0.2", "0.3"]
UNSTATED: Defaults = "0.2"
"""Those of work that was stored before a scenario had the key `defaults`."""
OLD_DEFAULTS: dict[str, dict[str, object]] = {
    "0.2": {
        "economy.scores_dissatisfaction": False,
        "model.server_sampling": True,
        "population.fits_personas": False,
        "population.non_workers": "drop",
        "population.strict": False,
        "prompts.states_shocks": False,
        "tax.baseline": "us-2024",
        "tax.keeps_deduction": False,
        "tax.strict": False,
        "workers.foresight": False,
    },
}
"""By release, what each key meant when it was left out, where it now means something else."""
