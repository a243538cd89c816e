"""The rules by which ICES advises on stocks that have a surplus-production assessment, or none."""

import numpy as np

PERCENTILE = 0.35  # of the predicted catch
TREND_LIMIT = 0.2  # for a stock without an assessment: the most by which its index may move the catch,
BUFFER = 0.2  # and the cut that follows


def share_of_fmsy(status: np.ndarray) -> np.ndarray:
    """From B/Bmsy: all of Fmsy from 0.5 up, less in proportion below that, and none below 0.3."""
    return np.where(status < 0.3, 0.0, np.minimum(1, status / 0.5))
