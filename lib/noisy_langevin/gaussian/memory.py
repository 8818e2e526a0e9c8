"""Whether the residuals have a faint memory that lasts for many relaxation times."""

from collections.abc import Iterator

import numpy as np
from langevin_paper.findings import ALARM, Finding
from scipy.special import ndtr

from ..results.findings import HOW_MUCH
from .residuals import Residuals

_BLOCKS = 5000  # at most; the residuals are summed over each
_SHORTEST, _LONGEST = 8, 1 / 40  # of a window of the past: in blocks, and as a share of them all
_LARGEST = 4  # residual; the tails have a test of their own
_OVERLAP = 2  # neighbouring windows are so alike that this many count as one test


def check_slow_memory(found: Residuals) -> Iterator[Finding]:
    """Each residual is regressed on the sum of those before it, over ever longer windows.

    A fit hides much of a slow part by lowering its rate. So the prediction, which is what the rate
    multiplies, is taken out of each sum first.
    """
    used = np.flatnonzero(~np.isnan(found.standardised))
    size = len(used) // _BLOCKS + 1
    blocks = used[: len(used) // size * size].reshape(-1, size)
    r = np.clip(found.standardised[blocks], -_LARGEST, _LARGEST).sum(axis=1, dtype=float)
    windows = _SHORTEST * 2 ** np.arange(np.log2(max(_LONGEST * len(r) / _SHORTEST, 1)), dtype=int)
    if not len(windows):
        return
    total, now = np.r_[0, np.cumsum(r)], np.arange(len(r))
    past = total[now, None] - total[np.maximum(now[:, None] - windows, 0)]
    level = found.predicted[blocks[:, 0]].astype(float)
    fitted = np.c_[np.ones(len(r)), level - level.mean()]
    terms = r[:, None] * (past - fitted @ np.linalg.lstsq(fitted, past)[0])
    scores = terms.sum(axis=0) / np.linalg.norm(terms, axis=0)
    if ndtr(-scores.max()) * max(len(windows) / _OVERLAP, 1) < ALARM:
        yield Finding(
            "memory",
            f"The residuals are correlated over about {windows[scores.argmax()] * size:,} samples, "
            "as when a slower second part is added to x. The fitted rate then lies between those "
            f"of the two parts. {HOW_MUCH}",
        )
