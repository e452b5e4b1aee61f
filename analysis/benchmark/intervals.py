"""How sure a skill is, or a difference between two, given that the economies are a sample."""

import numpy as np
import scipy

from ...tools.arrays import Floats, seeded

RESAMPLES, MIN_RESAMPLED = 4_000, 5
_NO_ERROR = 1e-12
_BOUNDS = np.array([0.975, 0.025])


def _ratio_and_error(top: Floats, bottom: Floats) -> tuple[Floats, Floats]:
    """The ratio of the sums along the last axis, and its standard error by the delta method."""
    ratio = top.sum(axis=-1) / bottom.sum(axis=-1)
    spread = (top - ratio[..., None] * bottom).std(axis=-1, ddof=1)
    return ratio, spread * np.sqrt(top.shape[-1]) / bottom.sum(axis=-1)


def ratio_with_interval(top: Floats, bottom: Floats) -> tuple[float, float, float]:
    """sum(top) / sum(bottom) over the economies, and the bounds of its 95% interval.

    This is the studentized bootstrap, which allows for skew. In a small sample it can overshoot,
    so it is held within the single economies' ratios. Too few to resample get Student's interval.
    """
    size, (ratio, error) = len(top), map(float, _ratio_and_error(top, bottom))
    if error < _NO_ERROR:
        return ratio, ratio, ratio
    if size < MIN_RESAMPLED:
        low, high = (ratio - scipy.special.stdtrit(size - 1, _BOUNDS) * error).tolist()
        return ratio, low, high
    draws = seeded(0, "bootstrap").integers(size, size=(RESAMPLES, size))
    draws = draws[bottom[draws].sum(axis=1) > 0]
    ratios, errors = _ratio_and_error(top[draws], bottom[draws])
    varies = errors > _NO_ERROR
    pivots = np.quantile((ratios - ratio)[varies] / errors[varies], _BOUNDS)
    scaled = top / bottom.clip(min=_NO_ERROR)
    low, high = (ratio - pivots * error).clip(scaled.min(), scaled.max()).tolist()
    return ratio, min(low, ratio), max(high, ratio)


def skill_with_interval(losses: Floats, blind_losses: Floats) -> tuple[float, float, float]:
    """From each economy's loss, and the blind schedule's. The blind rates stay fixed."""
    share, least, most = ratio_with_interval(losses, blind_losses)
    return 1 - share, 1 - most, 1 - max(least, min(share, 0))
