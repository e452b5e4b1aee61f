"""How well a calibration's distribution fits its data."""

import numpy as np

from ...tools.population.calibration import Calibration
from .style import BLACK, BLUE, RED, SKY, Figure, figure, line

_LOG = {"type": "log", "dtick": 1, "tickformat": "~s"}


def fit_figures(calibration: Calibration) -> dict[str, Figure]:
    """The fitted density over the data, and the quantiles of one against the other."""
    fit = calibration.fit
    gb2 = calibration.gb2
    unit = f", {calibration.currency}" if calibration.currency else ""
    edges = np.array(fit.histogram_edges)
    density = np.array(fit.histogram_shares) / np.diff(np.log(edges))
    income = np.exp(np.linspace(float(np.log(edges[0])), float(np.log(edges[-1])), 200))
    _, observed, fitted = calibration.quantiles()
    how = "fitted to" if fit.fitted else "with given parameters, beside"
    return {
        "income_fit": figure(
            "The income distribution",
            f"A GB2 (a = {gb2.a:.3g}, b = {gb2.b:,.0f}, p = {gb2.p:.3g}, q = {gb2.q:.3g}) {how} "
            f"{fit.rows:,} rows of {fit.source}.",
            f"Yearly income{unit}",
            "Density of log income",
            [
                line(edges, [*density, density[-1]], "Data", SKY, shape="hv", fill="tozeroy"),
                line(income, income * np.exp(gb2.log_density(income)), "GB2", RED),
            ],
            xaxis=_LOG | {"range": np.log10([max(edges[0], observed[0] / 3), edges[-1]]).tolist()},
        ),
        "income_qq": figure(
            "Quantiles of the GB2 against the data",
            "Percentiles 1 to 99. The largest gap between the two distribution functions is "
            f"{fit.ks_distance:.3f}.",
            f"Income in the data{unit}",
            f"Income in the GB2{unit}",
            [
                line(observed, fitted, "Percentiles", BLUE, mode="markers"),
                line(observed[[0, -1]], observed[[0, -1]], "Equal", BLACK, "dot"),
            ],
            xaxis=_LOG,
            yaxis=_LOG,
        ),
    }
