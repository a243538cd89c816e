"""Intervals of time. Every edge of a trajectory is a mesh point, and no interval spans two pieces."""

from dataclasses import dataclass

import numpy as np

from fishopt.formulations.problem import Trajectory


@dataclass(frozen=True)
class Mesh:
    times: np.ndarray
    pieces: np.ndarray  # the piece of each interval

    def __len__(self) -> int:
        return len(self.pieces)

    @property
    def widths(self) -> np.ndarray:
        return np.diff(self.times)

    @property
    def edge_nodes(self) -> np.ndarray:
        return np.searchsorted(self.pieces, np.arange(self.pieces[-1] + 2))

    def at(self, points: np.ndarray) -> np.ndarray:
        """Times at fractions of every interval, (points, intervals)."""
        return self.times[:-1] + points[:, None] * self.widths

    def split(self, parts: np.ndarray | int) -> "Mesh":
        """Cut each interval into that many equal parts."""
        counts = np.broadcast_to(parts, len(self))
        parent = np.repeat(np.arange(len(self)), counts)
        position = np.arange(len(parent)) - np.repeat(np.cumsum(counts) - counts, counts)
        starts = self.times[parent] + self.widths[parent] * position / counts[parent]
        return Mesh(np.append(starts, self.times[-1]), self.pieces[parent])


def even_mesh(trajectory: Trajectory, intervals: int = 1) -> Mesh:
    """That many intervals, as equal as the pieces allow, and at least one for each piece."""
    mesh = Mesh(trajectory.edges, np.arange(len(trajectory.years)))
    if trajectory.jumps or intervals <= len(mesh):
        return mesh
    wanted = np.maximum(intervals * mesh.widths / trajectory.horizon - 1, 0)
    extra = np.round(np.cumsum(wanted) * (intervals - len(mesh)) / wanted.sum()).astype(int)
    return mesh.split(1 + np.diff(extra, prepend=0))
