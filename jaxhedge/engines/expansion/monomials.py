"""Index tables for polynomials in several variables that are cut off at some total degree."""

import functools
import itertools

import numpy as np


class Monomials:
    """The monomials of total degree at most `degree`, by rising degree. The first is the constant."""

    def __init__(self, variables: int, degree: int) -> None:
        # Each is a choice of `degree` factors, of which factor 0 is the number 1.
        choices = itertools.combinations_with_replacement(range(variables + 1), degree)
        powers = np.array([np.bincount(choice, minlength=variables + 1)[1:] for choice in choices])
        self.variables, self.degree = variables, degree
        self.powers = powers[np.argsort(powers.sum(axis=1), kind="stable")]
        self.degrees = self.powers.sum(axis=1)
        self._places = {tuple(row): place for place, row in enumerate(self.powers.tolist())}

    def __len__(self) -> int:
        return len(self.powers)

    def find(self, powers: np.ndarray) -> np.ndarray:
        """The place of each row of powers; one past the end for those that are not here."""
        rows = powers.reshape(-1, self.variables).tolist()
        places = [self._places.get(tuple(row), len(self)) for row in rows]
        return np.array(places, dtype=np.int32).reshape(powers.shape[:-1])

    @functools.cached_property
    def products(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each pair whose product is kept, as (left, right, product), sorted by product."""
        left, right = np.nonzero(self.degrees[:, None] + self.degrees <= self.degree)
        product = self.find(self.powers[left] + self.powers[right])
        order = np.argsort(product, kind="stable")
        return left[order], right[order], product[order]


@functools.cache
def monomials(variables: int, degree: int) -> Monomials:
    return Monomials(variables, degree)
