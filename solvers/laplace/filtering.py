"""The extended Kalman filter of a chain: one-step-ahead residuals, and the likelihood of many thetas at once."""

from dataclasses import dataclass

import casadi as ca
import numpy as np

from fishopt.formulations.builder import column, symbols_for
from fishopt.formulations.chain import Chain, mask_name
from fishopt.solvers.evaluation import evaluate_columns, evaluate_samples, remembered

_DIFFUSE = 1e3  # the variance of the first point, before any prior or observation


@dataclass(frozen=True)
class Filtered:
    """The last axis of each array counts the thetas."""

    objective: np.ndarray  # the negative log density of the data and the priors, but for a constant
    mean: np.ndarray  # of what the chain keeps, after the last year
    covariance: np.ndarray
    residuals: np.ndarray  # (years, observations, thetas), each standardised by its forecast's sd


def filter_at(chain: Chain, theta: np.ndarray, hidden: np.ndarray) -> Filtered:
    """For one theta, with every year linearised at these hidden numbers."""
    points = hidden[chain.places]
    with np.errstate(all="ignore"):
        shocks = np.nan_to_num(
            evaluate_columns(chain.innovations, points, theta, chain.rows)[0], posinf=0.0, neginf=0.0
        )
    return _filtered(chain, theta[:, None], points[: chain.width, :1], (points[: chain.width], shocks))


def filter_many(chain: Chain, thetas: np.ndarray, firsts: np.ndarray) -> Filtered:
    """For the columns of `thetas`. The first year is linearised at `firsts`, and later ones at the filter's mean."""
    return _filtered(chain, thetas, firsts, None)


def _filtered(
    chain: Chain, thetas: np.ndarray, mean: np.ndarray, about: tuple[np.ndarray, np.ndarray] | None
) -> Filtered:
    count, width, kept = thetas.shape[1], chain.width, len(chain.kept)
    covariance = np.repeat(_DIFFUSE * np.eye(width)[:, :, None], count, axis=2)
    objective, residuals = np.zeros(count), []
    masks = np.array([chain.data[mask_name(name)] for name in chain.observations]).reshape(-1, chain.years)
    for year in range(chain.years):
        # Priors apply in one year only, so most years take a shorter function.
        seen = tuple(np.flatnonzero(masks[:, year : None if year else 1].any(axis=1)).tolist())
        update = remembered(chain.forward, f"update {seen}", lambda seen=seen: _update(chain, seen))  # type: ignore[misc]
        point, shocks = (
            (each[:, year : year + 1] for each in about) if about else (mean, np.zeros((chain.steps * width, 1)))
        )
        before = covariance[:width, :width].reshape(width * width, count)
        mean, after, cost, residual = evaluate_samples(
            update, mean[:width], before, point[:width], shocks, thetas, chain.rows[:, year : year + 1]
        )
        covariance = after.reshape(kept, kept, count)
        objective += cost[0]
        residuals.append(residual)
    return Filtered(np.where(np.isfinite(objective), objective, np.inf), mean, covariance, np.array(residuals))


def _update(chain: Chain, seen: tuple[int, ...]) -> ca.Function:
    """One year: from the first point's mean and covariance, to those of what is kept, given the year's observations."""
    point, shocks, theta, row = arguments = symbols_for(chain.forward)
    kept, means, sds = chain.forward(*arguments)
    mean, before = ca.SX.sym("mean", chain.width), ca.SX.sym("covariance", chain.width, chain.width)
    values = ca.vertcat(kept, means[list(seen), 0])
    slopes = ca.jacobian(values, ca.vertcat(point, shocks))
    in_point, in_shocks = slopes[:, : chain.width], slopes[:, chain.width :]
    values = values + in_point @ (mean - point) - in_shocks @ shocks
    covariance = in_point @ before @ in_point.T + in_shocks @ in_shocks.T
    entries = dict(zip(chain.data, ca.vertsplit(row)))
    cost, residuals = ca.SX(0), ca.SX.zeros(len(chain.observations))
    for place, number in enumerate(seen, kept.numel()):
        name = chain.observations[number]
        mask, error = entries[mask_name(name)], entries[name] - values[place]
        variance = covariance[place, place] + sds[number] ** 2
        gain = covariance[:, place] * (mask / variance)
        values, covariance = values + gain * error, covariance - gain @ covariance[place, :]
        residuals[number] = error / ca.sqrt(variance)
        cost += mask * (error**2 / variance + ca.log(variance)) / 2
    count = kept.numel()
    outputs = [values[:count], ca.vec(covariance[:count, :count]), cost, residuals]
    inputs = [mean, ca.vec(before), point, shocks, theta, row]
    return ca.Function("update", inputs, [column([each]) for each in outputs], {"cse": True})
