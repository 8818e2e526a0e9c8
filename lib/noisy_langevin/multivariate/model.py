"""A process in several variables, and the noise of its measurement."""

from collections.abc import Callable
from copy import copy
from typing import Any

import numpy as np
from langevin_paper.compilation import Array
from numpy.typing import ArrayLike

CONVENTION = "dx = D1 dt + sqrt(2 D2) dW (Itô), y = x + white Gaussian noise"
_NUDGE = 1e-4  # of a difference quotient, in spreads of x


class Model:
    """`drift` and `diffusion` map x[point, component] to D1[point, i] and D2[point, i, j].

    Either may be a constant array. The size of `noise_covariance` is the number of components.
    """

    def __init__(self, drift: Any, diffusion: Any, noise_covariance: ArrayLike) -> None:
        self.drift, self.diffusion = drift, diffusion
        self.noise_covariance = noise = np.array(noise_covariance, dtype=float)
        if noise.ndim != 2 or len(noise) != noise.shape[1] or not np.isfinite(noise).all():
            raise ValueError(
                "noise_covariance must be a finite square matrix with a row for each component, "
                "such as 0.5**2 * np.eye(2)."
            )
        self.size = len(noise)
        self._like: Model | None = None

    def __repr__(self) -> str:
        noise = self.noise_covariance.tolist()
        return (
            f"Model(drift={self.drift!r}, diffusion={self.diffusion!r}, noise_covariance={noise})"
        )

    def D1(self, x: ArrayLike) -> Array:
        """The drift vector: x[..., component] gives [..., i]."""
        return self._evaluate("drift", self.drift, x, (self.size,))

    def D2(self, x: ArrayLike) -> Array:
        """The diffusion matrix: x[..., component] gives [..., i, j]."""
        return self._evaluate("diffusion", self.diffusion, x, (self.size, self.size))

    def eigendirections(self, x: ArrayLike) -> tuple[Array, Array]:
        """The eigenvalues [..., k] of D2 in ascending order, and its eigenvectors [..., i, k]."""
        values, vectors = np.linalg.eigh(self.D2(x))
        if self._like is not None:  # a sign is arbitrary, and must not count as an error
            cosines = np.sum(vectors * self._like.eigendirections(x)[1], axis=-2, keepdims=True)
            vectors = np.where(cosines < 0, -vectors, vectors)
        return values, vectors

    def _evaluate(self, name: str, function: Callable | Array, x: ArrayLike, shape: tuple) -> Array:
        x = np.asarray(x, dtype=float)
        if x.shape[-1:] != (self.size,):
            raise ValueError(f"x must have shape (points, {self.size}), not {x.shape}.")
        points = x.reshape(-1, self.size)
        values = np.asarray(function(points) if callable(function) else function, dtype=float)
        wanted = (len(points), *shape)
        if values.shape not in (wanted, shape):
            raise ValueError(f"The {name} must give shape {wanted} here, not {values.shape}.")
        return np.broadcast_to(values, wanted).reshape(x.shape[:-1] + shape).copy()


def signed_like(model: Model, other: Model) -> Model:
    """The same model, whose eigenvectors point as those of the other do."""
    model = copy(model)
    model._like = other
    return model


def jacobians(model: Model, x: Array) -> Array:
    """∂D1_i/∂x_j as [point, i, j]."""
    spread = x.std(axis=0)
    nudges = _NUDGE * np.where(spread > 0, spread, 1)
    rises = model.D1(x[:, None] + np.diag(nudges)) - model.D1(x)[:, None]
    return rises.swapaxes(1, 2) / nudges


def fastest_rate(model: Model, x: Array) -> float:
    """How fast the drift relaxes or turns x, as a root mean square over the points."""
    rates = abs(np.linalg.eigvals(jacobians(model, x))).max(axis=1)
    return float(np.sqrt(np.mean(rates**2)))


def jackknife(quantity: Callable, fits: list) -> tuple[Array, Array]:
    """A quantity's value for the first fit, and its standard error from the replicas after it."""
    values = np.array([quantity(fit) for fit in fits])
    return values[0], np.linalg.norm(values[1:] - values[0], axis=0)
