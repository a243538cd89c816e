"""Where a plan's methods start: constant controls, and the states that they lead to."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from fishopt.errors import SolveError
from fishopt.formulations.problem import Problem, Variable
from fishopt.solvers.integration.simulation import simulate
from fishopt.solvers.mesh import Mesh, even_mesh
from fishopt.solvers.search.scaling import natural_spans
from fishopt.solvers.solution import Course, Guess, first_states

_SHARES = (0.5, 0.15, 0.02, 0.85)  # of the way across each control's range


def with_control_scales(problem: Problem) -> Problem:
    """Give each control a scale, which also stands in for its range where it has none or a vast one."""
    trajectory = problem.trajectories[0]
    mesh = even_mesh(trajectory)
    natural = natural_spans(problem, _resting(problem, mesh, [_levels(each, None) for each in _controls(problem)]))

    def scaled(control: Variable) -> Variable:
        span, wide = natural[control.name], float((control.upper - control.lower).max())
        scale = wide if np.isfinite(wide) and 0 < wide <= 30 * span else span
        return replace(control, scale=scale if np.isfinite(scale) else 1.0)

    trajectory = replace(trajectory, controls=tuple(map(scaled, trajectory.controls)))
    return replace(problem, unknowns=tuple(map(scaled, problem.unknowns)), trajectories=(trajectory,))


def plain_guesses(problem: Problem, mesh: Mesh) -> Iterator[Guess]:
    """Constant controls, the present ones first. Those that drive a state through zero wait until last."""
    controls = _controls(problem)
    later = []
    known = all(np.isfinite(control.guess).all() for control in controls)
    for share in ((None,) if known else ()) + _SHARES:
        guess = _simulated(problem, mesh, [_levels(control, share) for control in controls])
        if guess is None:
            continue
        states = guess.courses[0].states
        # A stock that has all but vanished cannot be fished back, and leaves the solver no slope to follow.
        if ((states[:, :1] > 0) & (states < 1e-4 * states[:, :1])).any():
            later.append(guess)
        else:
            yield guess
    yield from later


def steady_guess(problem: Problem, mesh: Mesh) -> Guess:
    """States that stay at their start. A method can start from it where every simulation blows up."""
    return _resting(problem, mesh, [_levels(control, None) for control in _controls(problem)])


def further_guesses(problem: Problem, mesh: Mesh, count: int, seed: int) -> list[Guess]:
    """The resting guess, which finds an optimum near an unstable start, and then controls that wander at random."""
    random, controls = np.random.default_rng(seed), _controls(problem)
    # Steps of the golden ratio cover each range evenly, however few they are.
    centres = (random.uniform(size=len(controls)) + 0.618 * np.arange(count - 1)[:, None]) % 1
    found = [steady_guess(problem, mesh)]
    for number, row in enumerate(centres):
        levels = []
        for control, centre in zip(controls, row):
            knots = np.clip(centre + random.uniform(-0.3, 0.3, random.integers(1, 5)), 0.02, 0.98)
            shares = np.interp(np.linspace(0, 1, control.size), np.linspace(0, 1, len(knots)), knots)
            whole = number % 2 and np.isfinite(control.upper - control.lower).all()
            levels.append(_levels(control, shares, 1000 if whole else 3))
        found.append(_simulated(problem, mesh, levels) or _resting(problem, mesh, levels))
    return found


def _controls(problem: Problem) -> list[Variable]:
    return [*problem.unknowns, *problem.trajectories[0].controls]


def _levels(control: Variable, share: float | np.ndarray | None, spread: float = 1.0) -> np.ndarray:
    """A share of the way across the control's range, as far as `spread` times its scale. Without a share, its own
    guess or the value nearest zero."""
    if share is None:
        return np.clip(np.nan_to_num(control.guess), control.lower, control.upper)
    reach = control.scale * spread
    low = np.maximum(control.lower, np.minimum(control.upper, reach) - 2 * reach)
    high = np.minimum(control.upper, np.where(control.lower > -reach, low + reach, low + 2 * reach))
    return low + share * (high - low)


def _resting(problem: Problem, mesh: Mesh, levels: Sequence[np.ndarray]) -> Guess:
    unknowns = {unknown.name: level for unknown, level in zip(problem.unknowns, levels)}
    free = np.reshape(
        [level[mesh.pieces] for level in levels[len(unknowns) :]], (len(levels) - len(unknowns), len(mesh))
    )
    start = first_states(problem, unknowns)[0]
    return Guess(unknowns, (Course(np.zeros(1), start[:, None], mesh.times, free),))


def _simulated(problem: Problem, mesh: Mesh, levels: Sequence[np.ndarray]) -> Guess | None:
    steady_model = _resting(problem, mesh, levels)
    try:
        run = simulate(problem, mesh, steady_model.unknowns, steady_model.courses[0].controls, tolerance=1e-5)
    except SolveError:
        return None
    return Guess(steady_model.unknowns, (run.course(),))
