"""The generalised beta distribution of the second kind (McDonald 1984)."""

from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import numpy as np
import scipy

from ..arrays import Floats


@dataclass(frozen=True)
class GB2:
    """Density a x^(ap-1) / (b^(ap) B(p, q) (1 + (x/b)^a)^(p+q))."""

    a: float
    b: float
    p: float
    q: float

    def log_density(self, x: Floats) -> Floats:
        """The log of the density at these yearly incomes."""
        y = self.a * np.log(x / self.b)
        return (
            np.log(self.a / x)
            + self.p * y
            - scipy.special.betaln(self.p, self.q)
            - (self.p + self.q) * np.logaddexp(0, y)
        )

    def cdf(self, x: Floats) -> Floats:
        """F(x) = I_t(p, q), the regularised incomplete beta, at t = (x/b)^a / (1 + (x/b)^a)."""
        return scipy.special.betainc(
            self.p, self.q, scipy.special.expit(self.a * np.log(x / self.b))
        )

    def quantile(self, share: Floats) -> Floats:
        """The yearly income below which lies this fraction of people."""
        # Each tail is inverted on its own, since 1 - t loses the top one to rounding.
        odds = scipy.special.betaincinv(self.p, self.q, share) / scipy.special.betaincinv(
            self.q, self.p, 1 - share
        )
        return self.b * odds ** (1 / self.a)

    @classmethod
    def fit(cls, income: Floats, weights: Floats) -> Self:
        """Weighted maximum likelihood, from several starts."""
        values, index = np.unique(income, return_inverse=True)
        mass = np.bincount(index, weights) / weights.sum()
        centre = float(mass @ np.log(values))
        if len(values) > 50_000:
            # Pooling incomes within 0.05% of each other costs no visible precision and bounds the
            # time.
            values, index = np.unique(
                np.exp(np.round(np.log(values) * 2000) / 2000), return_inverse=True
            )
            mass = np.bincount(index, mass)

        def loss(logs: Floats) -> float:
            return -float(mass @ cls(*np.exp(logs)).log_density(values))

        bounds = [(-3.0, 4.0), (centre - 8, centre + 8), (-4.0, 5.0), (-4.0, 5.0)]
        search: Any = partial(
            scipy.optimize.minimize, loss, bounds=bounds, options={"ftol": 1e-14, "gtol": 1e-8}
        )
        fits = [
            search([np.log(a), centre, np.log(pq), np.log(pq)])
            for a, pq in ((1.0, 2.0), (2.0, 1.0), (4.0, 0.4))
        ]
        return cls(*np.exp(min(fits, key=lambda fit: fit.fun).x).tolist())
