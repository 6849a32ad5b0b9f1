"""Choosing sensors whose contributions add up: a greedy start, then exchanges (Fedorov's algorithm).

Nothing here knows of gas. The value of a layout is any function of the sum of its sensors' contributions.
"""

from collections.abc import Callable, Sequence

import numpy as np

Score = Callable[[np.ndarray], np.ndarray]  # from sums (..., features, scenarios) to values (...); higher is better

RESTARTS, FEW = 4, 12  # a layout of up to `FEW` sensors is also sought from so many random starts
IMPROVEMENT = 1e-5  # the least that an exchange must gain, which is above the rounding of single precision
VALUES_AT_ONCE = 2**18  # few enough to stay in the processor's cache


class Optimiser:
    """Finds layouts, as lists of indices among the candidates.

    Parameters
    ----------
    contributions
        Of each candidate, with shape (candidates, features, scenarios).
    fixed
        The sum (features, scenarios) for the sensors that are there already.
    """

    def __init__(self, contributions: np.ndarray, fixed: np.ndarray, score: Score) -> None:
        self._contributions, self._fixed, self._score = contributions, fixed, score

    def total(self, layout: Sequence[int]) -> np.ndarray:
        """Return the sum (features, scenarios) for the fixed sensors and these."""
        return self._fixed + self._contributions[sorted(layout)].sum(axis=0)

    def value(self, layout: Sequence[int]) -> float:
        """Return a layout's score."""
        return float(self._score(self.total(layout)))

    def best(self, count: int) -> list[int]:
        """Return the best layout of so many sensors that exchanges reach from the greedy start and a few others."""
        random, starts = np.random.default_rng(0), [self.extended([], count)]
        if 1 < count <= FEW:
            starts += [random.choice(len(self._contributions), count, replace=False).tolist() for _ in range(RESTARTS)]
        return max(map(self.exchanged, starts), key=self.value)

    def fewest(self, is_enough: Callable[[np.ndarray], bool]) -> list[int] | None:
        """Return the smallest layout found whose sum is enough, or None if that of all the candidates is not."""
        if not is_enough(self.total(range(len(self._contributions)))):
            return None
        layout: list[int] = []
        while not is_enough(self.total(layout)):
            layout = self.extended(layout, 1)
        layout = max(layout, self.best(len(layout)), key=lambda each: (is_enough(self.total(each)), self.value(each)))
        while layout:
            less_one = max(([each for each in layout if each != gone] for gone in layout), key=self.value)
            smaller = [less_one, self.exchanged(less_one), self.best(len(less_one))]
            if not (enough := [each for each in smaller if is_enough(self.total(each))]):
                break
            layout = max(enough, key=self.value)
        return layout

    def extended(self, layout: Sequence[int], count: int, among: Sequence[int] | None = None) -> list[int]:
        """Return the layout with so many more sensors, each the best next one ``among`` these, while any are left."""
        layout, among = list(layout), range(len(self._contributions)) if among is None else among
        for _ in range(min(count, len(set(among) - set(layout)))):
            layout.append(self._best_addition(layout, among)[0])
        return layout

    def exchanged(self, layout: Sequence[int]) -> list[int]:
        """Move one sensor at a time to the best free candidate, until no such move gains anything."""
        layout, value, unmoved = list(layout), self.value(layout), 0
        while unmoved < len(layout):
            oldest = layout.pop(0)
            best, new_value = self._best_addition(layout, range(len(self._contributions)))
            if best != oldest and new_value > value + IMPROVEMENT:
                layout, value, unmoved = [*layout, best], new_value, 1
            else:
                layout, unmoved = [*layout, oldest], unmoved + 1
        return layout

    def _best_addition(self, layout: Sequence[int], among: Sequence[int]) -> tuple[int, float]:
        total, free = self.total(layout), np.setdiff1d(among, layout)
        blocks = np.array_split(free, min(1 + len(free) * total.size // VALUES_AT_ONCE, len(free)))
        values = np.concatenate([self._score(total + self._contributions[block]) for block in blocks])
        return int(free[values.argmax()]), float(values.max())
