"""Load levels: groups of similar periods, each of which a bound or an estimate takes at its mean."""

import heapq
import itertools
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import hadamard

from radialopt.validation.components import features_of, patterns
from radialopt.validation.network import Candidate, Grid
from radialopt.validation.periods import PERIOD, Periods
from radialopt.validation.pricing import price_one
from radialopt.validation.stopping import check_stop

FEW_PERIODS = 6
FIRST_GROUPS = 4
_MOST_WATCHED = 20
_ROUNDING = 1e-12  # of a price, which is its period's share times a constant


class Level(NamedTuple):
    """Means are by hours. A least and a greatest value bound P and Q each by itself, over the level's periods."""

    periods: NDArray
    share: float  # of all the hours
    loss_price: float  # of its mean loss
    least_loss_price: float  # of the loss in any one of its periods
    load: NDArray[np.complex128]  # of each bus, net of the generation that is already there
    least_load: NDArray[np.complex128]
    most_load: NDArray[np.complex128]
    generation: float  # the factor on the output of the generators that a plan places
    least_generation: float
    most_generation: float
    source2: NDArray[np.float64]  # each source's squared voltage
    least_source2: NDArray[np.float64]
    most_source2: NDArray[np.float64]

    @property
    def varies(self) -> bool:
        """Where it does not, the mean point is the load flow of each of its periods."""
        ends = (self.least_load, self.most_load), (self.least_source2, self.most_source2)
        return self.least_generation != self.most_generation or any((least != most).any() for least, most in ends)


def weights_of(period: NDArray) -> NDArray:
    share = period["share"]
    return share / share.sum() if share.any() else np.full(len(share), 1 / len(share))


def level_of(grid: Grid, periods: NDArray) -> Level:
    """The mean loss is priced at the least price for each hour, so the level never costs more than its periods."""
    period, count = grid.periods.period[periods], len(grid.bus)
    weights, done = weights_of(period), 0
    mean, least, most = np.zeros(count, complex), np.full(2 * count, np.inf), np.full(2 * count, -np.inf)
    for load, generation in grid.periods.loads(periods):
        net = np.ascontiguousarray(load - generation)
        mean += weights[done : (done := done + len(net))] @ net
        least, most = np.minimum(least, net.view(float).min(axis=0)), np.maximum(most, net.view(float).max(axis=0))
    if grid.is_steady:  # to the last digit
        mean = least = most = grid.bus["load"].copy()
    price, factor = period["loss_price"], period["generation"]
    source2 = grid.source_voltages(periods) ** 2
    return Level(
        periods=periods,
        share=float(period["share"].sum()),
        loss_price=float((price[weights > 0] / weights[weights > 0]).min()),
        least_loss_price=float(price.min()),
        load=mean,
        least_load=least.view(complex),
        most_load=most.view(complex),
        generation=float(weights @ factor),
        least_generation=float(factor.min()),
        most_generation=float(factor.max()),
        source2=np.clip(weights @ source2, source2.min(axis=0), source2.max(axis=0)),
        least_source2=source2.min(axis=0),
        most_source2=source2.max(axis=0),
    )


class Grouping:
    """Parts the periods into ever more groups, always by halving the one whose loads vary most.

    A period with a price of its own, such as the peak, is always alone. One of no hours is in no group.
    """

    def __init__(self, grid: Grid) -> None:
        self._period = grid.periods.period
        self.features, self._age = features_of(grid), itertools.count()
        self._features = np.hstack([self.features.flows, self.features.others])
        self._waiting: list[tuple[float, int, NDArray]] = []
        lasting = np.flatnonzero(self._period["share"])
        hourly = self._period["loss_price"][lasting] / self._period["share"][lasting]
        is_dear = hourly > hourly.min() * (1 + _ROUNDING)
        for periods in (lasting[~is_dear], *lasting[is_dear, None]):
            self._add(periods)

    @property
    def groups(self) -> list[NDArray]:
        return sorted((periods for *_, periods in self._waiting), key=lambda periods: periods[0])

    @property
    def spread(self) -> float:
        """About the share of the loss that the groups' means leave out. Zero once no group can be halved."""
        return -sum(variance for variance, *_ in self._waiting) / self.features.size

    def refine(self, most_groups: int, spread: float = 0.0) -> list[NDArray]:
        """Until there are so many groups, or they vary so little."""
        while len(self._waiting) < most_groups and self.spread > spread:
            check_stop(self._features.size)
            periods = heapq.heappop(self._waiting)[2]
            is_first = self._first_half(periods)
            self._add(periods[is_first])
            self._add(periods[~is_first])
        return self.groups

    def _centred(self, periods: NDArray) -> tuple[NDArray, NDArray]:
        features, share = self._features[periods], self._period["share"][periods]
        return features - share @ features / share.sum(), share

    def _add(self, periods: NDArray) -> None:
        centred, share = self._centred(periods)
        varies = (self._features[periods] != self._features[periods[0]]).any()
        variance = float(share @ (centred**2).sum(axis=1)) if varies else 0.0
        heapq.heappush(self._waiting, (-variance, next(self._age), periods))

    def _first_half(self, periods: NDArray) -> NDArray:
        """Cut across the direction in which they vary most, found by a few steps of the power method."""
        centred, share = self._centred(periods)
        direction = centred[(share * (centred**2).sum(axis=1)).argmax()]
        for _ in range(4):
            direction = (share * (centred @ (direction / (np.abs(direction).max() or 1.0)))) @ centred
        is_first = centred @ direction > 0
        return is_first if 0 < is_first.sum() < len(periods) else np.arange(len(periods)) < len(periods) // 2


def extreme_periods(grid: Grid) -> list[int]:
    """Those of the greatest load and of the greatest surplus, which are the likeliest to break a limit."""
    nets = (load - generation for load, generation in grid.periods.loads())
    total, surplus = np.hstack([((net.real + net.imag).sum(axis=1), -net.real.clip(max=0).sum(axis=1)) for net in nets])
    placed = min(grid.units * grid.unit.most, grid.unit.total) * grid.periods.period["generation"]
    lightest = [(total - placed).argmin(), *([(surplus + placed).argmax()] if (surplus + placed).any() else [])]
    return list(dict.fromkeys(map(int, [total.argmax(), *lightest])))


def levels_of(grid: Grid, groups: Iterable[NDArray], watched: Iterable[int] = ()) -> list[Level]:
    """A level for each group, and then those for `watching` these periods."""
    levels = [level_of(grid, periods) for periods in groups]
    return levels + watching(grid, watched, levels)


def first_levels(grid: Grid, few: int = FEW_PERIODS, groups: int = FIRST_GROUPS) -> list[Level]:
    """A level for each of a `few` periods, in their order. More are grouped, and their extremes are watched."""
    if (count := len(grid.periods.period)) <= few:
        return [level_of(grid, np.array([at])) for at in range(count)]
    levels = levels_of(grid, Grouping(grid).refine(groups))
    return levels + watching(grid, hidden(extreme_periods(grid), levels), levels)


def hidden(periods: Iterable[int], levels: Sequence[Level]) -> list[int]:
    """Those of these periods that no level holds exactly, each once."""
    exact = [level.periods for level in levels if not level.varies]
    return [at for at in dict.fromkeys(periods) if not any(at in each for each in exact)]


def watching(grid: Grid, watched: Iterable[int], levels: Iterable[Level]) -> list[Level]:
    """A level at no price for each of these periods that is not one of the `levels` already. It tests the limits."""
    alone = {int(level.periods[0]) for level in levels if len(level.periods) == 1}
    extra = (level_of(grid, np.array([at])) for at in watched if at not in alone)
    return [level._replace(share=0.0, loss_price=0.0, least_loss_price=0.0) for level in extra]


def coarsened(grid: Grid, levels: Sequence[Level], points: int = 1) -> Grid:
    """The grid with a few periods for each level. It is quick to price, but no proof may rest on it.

    One point is the level's mean. More, a power of 2, are made up so that they vary in its components as it does.
    """
    period, series, follower = grid.periods
    features = features_of(grid) if points > 1 else None
    rows, means = [], []
    for level in levels:
        periods, weights = level.periods, weights_of(period[level.periods])
        mixes = weights[None]
        if features and level.varies:
            pattern = patterns(np.hstack([features.flows[periods], features.others[periods]]), weights, points - 1)
            signs = hadamard(1 << pattern.shape[1].bit_length())[:, 1 : 1 + pattern.shape[1]]
            mixes = weights * (1 + signs @ pattern.T)
        count = len(mixes)
        for generation in mixes @ period["generation"][periods]:
            rows.append((level.share / count, level.loss_price / count, generation, count > 1))
        means.append(mixes @ series[periods])
    return grid._replace(periods=Periods(np.array(rows, PERIOD), np.vstack(means), follower))


def improved_on_levels(
    grid: Grid,
    groups: int,
    points: int,
    watched: list[int],
    plan: Candidate,
    improve: Callable[[Grid, Candidate], Candidate],
) -> Candidate:
    """Let `improve` work on a coarse grid, and again with each period in which its plan then breaks a limit.

    Those periods are added to the `watched` ones. Where the points would be no fewer, the periods stay as they are.
    """
    levels = levels_of(grid, Grouping(grid).refine(groups if len(grid.periods.period) > groups * points else 2**31))
    for _ in range(_MOST_WATCHED):
        coarse = coarsened(grid, levels + watching(grid, watched, levels), points)
        plan = improve(coarse, plan)
        price = price_one(grid, plan)
        if not price["violation"] or price["worst_period"] in watched or price_one(coarse, plan)["violation"]:
            break
        watched.append(int(price["worst_period"]))
    return plan


def repriced(grid: Grid, levels: Iterable[Level]) -> list[Level]:
    """The same groups of periods, at the prices of this grid's objective."""
    fresh = ((level_of(grid, each.periods), each) for each in levels)
    return [new if old.share else new._replace(share=0.0, loss_price=0.0, least_loss_price=0.0) for new, old in fresh]
