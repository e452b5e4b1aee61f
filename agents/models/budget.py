"""What model calls have cost so far, and the limits on it."""

from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass

from .settings import BudgetSettings
from .stopping import Stop


@dataclass
class Budget:
    """What has been spent.

    A call is counted as it starts, so only tokens and cost can overshoot.
    """

    limits: BudgetSettings
    calls: int = 0
    tokens: int = 0
    cost: float = 0.0

    def held(self) -> AbstractContextManager[None]:
        """It is entered around each change, so that a shared budget can lock its file."""
        return nullcontext()

    def reserve(self) -> None:
        """Count a call that is about to start, or stop the run if a limit is reached."""
        with self.held():
            for name, spent in (
                ("calls", self.calls),
                ("tokens", self.tokens),
                ("cost", self.cost),
            ):
                limit = getattr(self.limits, f"max_{name}")
                if limit is not None and spent >= limit:
                    raise Stop(
                        "budget",
                        f"The budget is spent (budget.max_{name} is {limit:,}); raise it to go on.",
                    )
            self.calls += 1

    def add(self, calls: int = 0, tokens: int = 0, cost: float = 0) -> None:
        """Add to what is spent. A reserved call that got no reply is taken back with -1."""
        with self.held():
            self.calls += calls
            self.tokens += tokens
            self.cost += cost
