"""The end of a profile-likelihood interval."""

from collections.abc import Callable
from functools import cache

from scipy import optimize


def profile_distance(rise: Callable[[float], float], first: float, limit: float, target: float) -> float | None:
    """The distance from the optimum at which `rise` reaches the target, or None if that lies past the limit.

    `rise` is the root of twice the rise in the objective, which is nearly linear in the distance. It is infinite
    where no fit exists. Steps grow from `first`, so that each fit can start near the one before.
    """

    @cache
    def excess(distance: float) -> float:
        return min(rise(distance), 3 * target) - target if distance else -target

    inside, outside = 0.0, min(max(first, 1e-6), limit)
    while excess(outside) < 0:
        if outside >= limit:
            return None
        growth = 1.05 * target / max(excess(outside) + target, 1e-9)
        inside, outside = outside, min(outside * min(growth, 2.0), limit)
    return float(optimize.brentq(excess, inside, outside, xtol=1e-9, rtol=1e-3))
