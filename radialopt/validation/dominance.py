"""Plans as points of cost (capital + losses) against interruption, and which of them form the front."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from radialopt.validation.result import Front, Result


def points_of_prices(prices: NDArray) -> NDArray[np.float64]:
    return np.column_stack([prices["capital"] + prices["losses"], prices["interruption"]])


def points_of_results(results: Iterable[Result]) -> NDArray[np.float64]:
    """A row for each result that has costs."""
    costs = [result.costs for result in results if result.costs]
    return np.array([(each.capital + each.losses, each.interruption) for each in costs]).reshape(-1, 2)


def points_of_front(front: Front) -> NDArray[np.float64]:
    """Against switching or a term, that figure and the objective of each point."""
    if front.against == "reliability":
        return points_of_results(front.front)
    figures = (
        each.switching_operations if front.against == "switching" else each.terms[front.against] for each in front.front
    )
    return np.array(
        [(figure, each.objective) for figure, each in zip(figures, front.front, strict=True)], float
    ).reshape(-1, 2)


def not_dominated(points: NDArray) -> NDArray[np.intp]:
    """The indices of the front among some points, cheapest first. Of equal points the earliest stays."""
    order = np.lexsort((points[:, 1], points[:, 0]))
    least_before = np.minimum.accumulate(np.append(np.inf, points[order, 1]))[:-1]
    return order[points[order, 1] < least_before]
