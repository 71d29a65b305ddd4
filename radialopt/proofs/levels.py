"""The load levels that a search bounds with. More make each bound dearer, and leave fewer plans to sweep in vain."""

import math

import numpy as np
from numpy.typing import NDArray

from radialopt.proofs.bracket import Bracket
from radialopt.validation.levels import Grouping, Level, extreme_periods, hidden, level_of, levels_of, watching

_WATCHED_BEYOND = 8  # periods that may be watched when the levels are at their most


class Levels:
    """Groups of periods, and single ones that are watched for their limits. Both grow as swept plans show the need."""

    def __init__(
        self, bracket: Bracket, groups: int, most: int, spread: float = 0.0, few: int = 0, is_wary: bool = True
    ) -> None:
        """At first `groups`, or fewer if they vary less than `spread`. Each of a `few` periods is a level at once.

        If it `is_wary`, it watches the extreme periods before they have barred any plan.
        """
        self._bracket, self._grid, self.most = bracket, bracket.grid, max(1, most)
        periods = len(self._grid.periods.period)
        self._barred, self.is_exact = np.zeros(periods, int), np.ones(periods, bool)
        self._in_vain = 0  # plans since the last change that only their sweep could rule out
        self._grouping = Grouping(self._grid) if periods > max(few, 1) else None
        if self._grouping is None:
            self._priced, self._watched = [level_of(self._grid, np.array([at])) for at in range(periods)], []
            self.levels: list[Level] = self._priced
        else:
            self._watched = extreme_periods(self._grid) if is_wary else []
            self._group(bracket.effort.first_groups or groups, spread)

    def _group(self, groups: int, spread: float = 0.0) -> None:
        assert self._grouping
        self._priced = levels_of(self._grid, self._grouping.refine(min(groups, self.most), spread))
        self._renew()

    def _renew(self) -> None:
        self.levels = self._priced + watching(self._grid, hidden(self._watched, self._priced), self._priced)
        self.is_exact[:], self._in_vain = False, 0
        for level in self.levels:
            self.is_exact[level.periods] |= not level.varies
        self._barred[self.is_exact] = 0

    @property
    def groups(self) -> int:
        return len(self._priced)

    @property
    def are_exact(self) -> bool:
        return bool(self.is_exact.all())

    @property
    def may_refine(self) -> bool:
        return self._grouping is not None and self._grouping.spread > 0 and self.groups < self.most

    @property
    def may_watch(self) -> bool:
        return len(self.levels) < self.most + _WATCHED_BEYOND

    def note(self, prices: NDArray) -> None:
        """Count the plans that the bound has let through, by what ruled them out."""
        if self._grouping:
            is_barred = (prices["violation"] > 0) & ~self.is_exact[prices["worst_period"]]
            np.add.at(self._barred, prices["worst_period"][is_barred], 1)
            self._in_vain += int(((prices["violation"] == 0) & (prices["objective"] >= self._bracket.cutoff)).sum())

    def watch(self, *periods: int) -> bool:
        """Returns whether the levels have changed, as do the next three."""
        if new := [at for at in periods if self.may_watch and not self.is_exact[at]]:
            self._watched += new
            self._renew()
        return bool(new)

    def watch_barring(self, plans: float, most: int) -> bool:
        """Those periods that have barred so many plans."""
        barring = np.flatnonzero(self._barred >= max(1.0, plans))
        return self.watch(*barring[np.argsort(-self._barred[barring], kind="stable")[:most]].tolist())

    def refine(self, factor: float) -> bool:
        if may_refine := self.may_refine:
            self._group(math.ceil(factor * self.groups))
        return may_refine

    def learn(self, barred: float, in_vain: float, factor: float) -> bool:
        """Watch a period that has barred so many plans, and refine after so many in vain."""
        patience = self._bracket.effort.patience
        is_coarse, has_watched = self._in_vain > patience * in_vain, self.watch_barring(patience * barred, 1)
        return (is_coarse and self.refine(factor)) or has_watched
