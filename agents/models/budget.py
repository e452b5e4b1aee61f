"""What model calls have cost so far, and the limits on it."""

from dataclasses import dataclass

from .settings import BudgetSettings
from .stopping import Stop


@dataclass
class Budget:
    """What has been spent. A call is counted as it starts, so only tokens and cost can overshoot."""

    limits: BudgetSettings
    calls: int = 0
    tokens: int = 0
    cost: float = 0.0

    def reserve(self) -> None:
        for name, spent in (("calls", self.calls), ("tokens", self.tokens), ("cost", self.cost)):
            limit = getattr(self.limits, f"max_{name}")
            if limit is not None and spent >= limit:
                raise Stop("budget", f"The budget is spent (budget.max_{name} is {limit:,}); raise it to go on.")
        self.calls += 1

    def pay(self, tokens: int, cost: float) -> None:
        self.tokens += tokens
        self.cost += cost

    def refund(self) -> None:
        """The call that was reserved got no reply."""
        self.calls -= 1
