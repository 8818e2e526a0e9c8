"""Polynomials in several variables. A term lists its factors: (0, 0, 1) is x0² x1."""

from dataclasses import dataclass
from functools import cache
from itertools import combinations_with_replacement

import numpy as np
from langevin_paper.compilation import Array


@cache
def terms(size: int, degree: int) -> list[tuple[int, ...]]:
    """All terms in `size` variables, in ascending degree."""
    powers = range(degree + 1)
    return [term for n in powers for term in combinations_with_replacement(range(size), n)]


def count(size: int, degree: int) -> int:
    return len(terms(size, degree))


def monomials(z: Array, degree: int) -> Array:
    """From z[component, point] to [term, point]."""
    rows: dict[tuple, Array] = {(): np.ones(z.shape[1])}
    for term in terms(len(z), degree)[1:]:
        rows[term] = rows[term[:-1]] * z[term[-1]]
    return np.array(list(rows.values()))


def least_squares(z: Array, values: Array, degree: int) -> Array:
    """The weights [term, ...] of the polynomial nearest to values[point, ...] at z[point, :]."""
    return np.tensordot(np.linalg.pinv(monomials(z.T, degree).T), values, 1)


@cache
def derivatives(size: int, degree: int) -> Array:
    """For each variable, the matrix that takes a polynomial's weights to its derivative's."""
    known = terms(size, degree)
    matrices = np.zeros((size, len(known), len(known)))
    for column, term in enumerate(known):
        for place, factor in enumerate(term):
            matrices[factor, known.index(term[:place] + term[place + 1 :]), column] += 1
    return matrices


@dataclass(frozen=True, eq=False, repr=False)
class Polynomial:
    """A vector or matrix of polynomials in z = (x − centre) @ axes, which keeps them precise."""

    weights: Array  # [term, i] or [term, i, j]
    degree: int
    centre: Array
    axes: Array

    @property
    def terms(self) -> list[tuple[int, ...]]:
        return terms(len(self.centre), self.degree)

    def __call__(self, x: Array) -> Array:
        z = (x - self.centre) @ self.axes
        return np.tensordot(monomials(z.T, self.degree).T, self.weights, 1)

    def __repr__(self) -> str:
        return f"<polynomial of degree {self.degree} in {len(self.centre)} variables>"

    def coefficients(self) -> Array:
        """The weights of the terms in x itself, from the Taylor series at x = 0."""
        slopes = np.tensordot(self.axes, derivatives(len(self.centre), self.degree), 1)
        origin = -self.centre @ self.axes
        rows: dict[tuple, Array] = {(): monomials(origin[:, None], self.degree)[:, 0]}
        for term in self.terms[1:]:
            rows[term] = rows[term[:-1]] @ slopes[term[-1]] / term.count(term[-1])
        return np.tensordot(np.array(list(rows.values())), self.weights, 1)
