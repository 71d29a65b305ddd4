"""Summaries and rank tests. A run without a feasible plan has an infinite gap: it is never left out."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from itertools import combinations

import numpy as np
from numpy.typing import NDArray
from scipy import stats

from radialopt.studies.bench.records import Comparison, Ranking, Row, Summary

SIGNIFICANCE = 0.05
Groups = dict[str, dict[str, list[Row]]]  # by case, then by method


def grouped(rows: Iterable[Row]) -> Groups:
    groups: Groups = defaultdict(dict)
    for row in rows:
        groups[row.case].setdefault(row.method, []).append(row)
    return groups


def fitting(methods: Mapping[str, list[Row]]) -> dict[str, list[Row]]:
    return {method: rows for method, rows in methods.items() if any(row.status != "unfit" for row in rows)}


def gaps_of(rows: Sequence[Row]) -> NDArray[np.float64]:
    """Rounded, so that equal plans tie whatever the order of their sums."""
    return np.array([math.inf if row.gap is None else row.gap for row in rows]).round(10)


def _finite(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


def _median(values: Iterable[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return _finite(np.median(known)) if known else None


def summarise(rows: Sequence[Row], front: bool) -> Summary:
    count = {status: sum(row.status == status for row in rows) for status in ("feasible", "error", "unfit")}
    summary = Summary(
        case=rows[0].case,
        method=rows[0].method,
        runs=len(rows),
        feasible=count["feasible"],
        errors=count["error"],
        unfit=count["unfit"] == len(rows),
    )
    if summary.unfit:
        return summary
    gaps, successes = gaps_of(rows), sum(row.success for row in rows)
    interval = stats.binomtest(successes, len(rows)).proportion_ci(1 - SIGNIFICANCE, "wilson")
    figures = {
        "best_gap": _finite(gaps.min()),
        "median_gap": _median(gaps),
        "worst_gap": _finite(gaps.max()),
        "successes": successes,
        "success_rate": successes / len(rows),
        "success_interval": (float(interval.low), float(interval.high)),
    }
    for name in ("evaluations", "seconds", "evaluations_to_target", "seconds_to_target"):
        figures[name] = _median(getattr(row, name) for row in rows if row.status != "error")
    if front:
        figures["hypervolume"] = _median(row.hypervolume or 0.0 for row in rows)
        figures["igd_plus"] = _median(math.inf if row.igd_plus is None else row.igd_plus for row in rows)
    return summary.model_copy(update=figures)


def holm(p_values: Sequence[float]) -> NDArray[np.float64]:
    """Holm's step-down adjustment, which keeps the chance of any false finding at the stated level."""
    order, adjusted = np.argsort(p_values), np.empty(len(p_values))
    adjusted[order] = np.maximum.accumulate(np.take(p_values, order) * np.arange(len(order), 0, -1))
    return np.minimum(adjusted, 1.0)


def compare(case: str, methods: Mapping[str, list[Row]]) -> list[Comparison]:
    gaps = {method: gaps_of(rows) for method, rows in fitting(methods).items()}
    pairs = list(combinations(gaps, 2))
    tests = [_mann_whitney(gaps[first], gaps[second]) for first, second in pairs]
    return [
        Comparison(
            case=case,
            first=first,
            second=second,
            p_value=p_value,
            adjusted_p_value=adjusted,
            first_wins=wins,
            better=None if adjusted >= SIGNIFICANCE else first if wins > 0.5 else second,
        )
        for (first, second), (p_value, wins), adjusted in zip(pairs, tests, holm([p for p, _ in tests]), strict=True)
    ]


def _mann_whitney(first: NDArray, second: NDArray) -> tuple[float, float]:
    ranks = stats.rankdata(np.concatenate([first, second]))
    if not np.ptp(ranks):
        return 1.0, 0.5
    test = stats.mannwhitneyu(ranks[: len(first)], ranks[len(first) :])
    return float(test.pvalue), 1 - float(test.statistic) / (len(first) * len(second))


def rank(groups: Groups) -> Ranking | None:
    """None with fewer than three cases, or three methods that fit them all."""
    cases = [fitting(methods) for methods in groups.values()]
    methods = [method for method in (cases[0] if cases else ()) if all(method in case for case in cases)]
    if min(len(cases), len(methods)) < 3:
        return None
    ranks = stats.rankdata([[np.median(gaps_of(case[method])) for method in methods] for case in cases], axis=1)
    p_value = stats.friedmanchisquare(*ranks.T).pvalue if np.ptp(ranks) else 1.0
    return Ranking(mean_ranks=dict(zip(methods, ranks.mean(axis=0).tolist(), strict=True)), p_value=p_value)
