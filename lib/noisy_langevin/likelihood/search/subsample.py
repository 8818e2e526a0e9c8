"""Some chunks of a long series, which show how log L and its gradient change with θ."""

import numpy as np
from langevin_paper.compilation import Array
from numpy.typing import NDArray

_LEVERAGE = 0.02  # a chunk with this much of the score in some direction is in every subsample
_PROBES = 24  # samples that tell where x is during a chunk
_TOLERABLE = 0.15  # in standard errors: how far the subsample's own scatter may move a parameter


class Subsample:
    """About one chunk in `stride`. `results` holds log L and the scores of them all, at this u."""

    def __init__(self, z: Array, chunks: NDArray, u: Array, results: Array, stride: int) -> None:
        orthonormal, root = np.linalg.qr(results[:, 1:])
        vital = (orthonormal**2).sum(axis=1) > _LEVERAGE
        rest = np.flatnonzero(~vital)
        # The information depends on where x is, so the choice runs through all its places.
        probes = np.linspace(chunks[rest, 1], chunks[rest, 2] - 1, _PROBES, dtype=int)
        places = np.nansum(np.arcsinh(z[probes]), axis=0)
        some = rest[np.argsort(places)][stride // 2 :: stride]
        self._chosen, self._u, self._results = np.r_[np.flatnonzero(vital), some], u, results
        self._to_errors, self.chunks = np.linalg.pinv(root), chunks[self._chosen]
        self.weights = np.where(vital[self._chosen], 1, len(rest) / max(len(some), 1))
        # By this much the subsample's log L slopes more than that of the whole.
        self.tilt = self.weights @ results[self._chosen, 1:] - results[:, 1:].sum(axis=0)

    def moved(self, u: Array, measured: Array) -> tuple[Array, bool]:
        """The results of all chunks at another u, from those `measured` here; and whether sure."""
        changes = self.weights[:, None] * (measured - self._results[self._chosen])
        # Neighbours in the choice stand for like chunks, so their differences show the scatter.
        differences = np.diff(changes[self.weights > 1, 1:] @ self._to_errors, axis=0)
        sure = bool(np.mean(np.sum(differences**2, axis=0)) / 2 < _TOLERABLE**2)
        change = changes.sum(axis=0)
        change[0] -= self.tilt @ (u - self._u)
        return self._results + change / len(self._results), sure
