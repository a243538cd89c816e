"""Collocation rules, in Runge-Kutta form: x(points[j]) = x(0) + h sum_i matrix[j-1, i] f(points[i])."""

from dataclasses import dataclass
from functools import cache

import casadi as ca
import numpy as np

from fishopt.formulations.problem import Condition, Trajectory


@dataclass(frozen=True)
class Rule:
    name: str
    points: np.ndarray  # from 0 to 1; an end that is not collocated has no weight
    matrix: np.ndarray
    order: int

    @property
    def weights(self) -> np.ndarray:
        return self.matrix[-1]

    def checks(self, condition: Condition) -> np.ndarray:
        """How a path condition is imposed on an interval: each row weighs its values at the points."""
        each_point = np.eye(len(self.points))
        if condition.involves == "states":
            return each_point[1:]  # the first point closes the interval before, or is given
        # A control that is constant on an interval can follow a moving limit only on average. Imposing the
        # limit at each point would cost an order of accuracy.
        return self.weights[None, :] if condition.involves == "free" or self is JUMP else each_point


JUMP = Rule("jump", np.array([0.0, 1.0]), np.array([[1.0, 0.0]]), 1)


@cache
def collocation_rule(name: str = "radau", degree: int = 3) -> Rule:
    if name == "trapezoid":
        return Rule(name, np.array([0.0, 1.0]), np.array([[0.5, 0.5]]), 2)
    collocated = ca.collocation_points(degree, name)
    slopes, _, weights = (part.full() for part in ca.collocation_coeff(collocated))
    matrix = np.linalg.inv(slopes[1:].T)
    if name == "radau":
        return Rule(name, np.array([0.0, *collocated]), np.pad(matrix, ((0, 0), (1, 0))), 2 * degree - 1)
    matrix = np.vstack([matrix, weights.T])
    return Rule(name, np.array([0.0, *collocated, 1.0]), np.pad(matrix, ((0, 0), (1, 1))), 2 * degree)


def rule_for(trajectory: Trajectory, rule: Rule) -> Rule:
    return JUMP if trajectory.jumps else rule
