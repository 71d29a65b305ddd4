"""Summaries and rank tests. A run without a feasible plan has an infinite gap: it is never left out."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from itertools import combinations
from statistics import mean, stdev
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import stats

from radialopt.studies.bench.records import Comparison, Ranking, Row, Runtimes, Summary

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


def summarise(rows: Sequence[Row], front: bool, runtimes: Runtimes | None = None) -> Summary:
    count = {status: sum(row.status == status for row in rows) for status in ("feasible", "error", "unfit")}
    summary = Summary(
        case=rows[0].case,
        method=rows[0].method,
        runs=len(rows),
        feasible=count["feasible"],
        errors=count["error"],
        unfit=count["unfit"] == len(rows),
        ended_on_budget=sum(row.ended_on == "budget" for row in rows),
        ended_on_time_limit=sum(row.ended_on == "time_limit" for row in rows),
        uses_estimates=rows[0].uses_estimates,
        deterministic=rows[0].deterministic,
    )
    if summary.unfit:
        return summary
    gaps, successes = gaps_of(rows), sum(row.success for row in rows)
    interval = stats.binomtest(successes, len(rows)).proportion_ci(1 - SIGNIFICANCE, "wilson")
    figures: dict[str, Any] = {
        "best_gap": _finite(gaps.min()),
        "median_gap": _median(gaps),
        "worst_gap": _finite(gaps.max()),
        "successes": successes,
        "success_rate": successes / len(rows),
        "success_interval": (float(interval.low), float(interval.high)),
    }
    found = [row for row in rows if row.objective is not None]
    if found := sorted(found, key=lambda row: (row.gap, row.operations or 0, row.seed)):
        values = [row.objective or 0.0 for row in found]
        figures |= {"best_objective": values[0], "mean_objective": mean(values), "worst_objective": values[-1]}
        figures |= {"std_objective": stdev(values) if len(values) > 1 else None}
        figures |= {"best_seed": found[0].seed, "best_plan": found[0].plan}
    if summary.deterministic and successes in (0, len(rows)):  # copies of one result are no sample
        figures["success_interval"] = (successes / len(rows),) * 2
    if runtimes:
        figures |= {"ert_evaluations": runtimes.ert_evaluations[-1], "ert_seconds": runtimes.ert_seconds[-1]}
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
    pairs = [_tested(case, *pair) for pair in combinations(fitting(methods).items(), 2)]
    p_values = {at: pair.p_value for at, pair in enumerate(pairs) if pair.p_value is not None}
    for at, adjusted in zip(p_values, holm(list(p_values.values())).tolist(), strict=True):
        leader = pairs[at].first if pairs[at].first_wins > 0.5 else pairs[at].second
        verdict = {"adjusted_p_value": adjusted, "better": leader if adjusted < SIGNIFICANCE else None}
        pairs[at] = pairs[at].model_copy(update=verdict)
    return pairs


def _tested(case: str, first: tuple[str, list[Row]], second: tuple[str, list[Row]]) -> Comparison:
    """A deterministic method has one result, however often it ran. The other's runs are then counted on either side."""
    one, other = (
        np.sort(gaps_of(rows))[[(len(rows) - 1) // 2]] if rows[0].deterministic else gaps_of(rows)
        for _, rows in (first, second)
    )
    ranks = stats.rankdata(np.concatenate([one, other]))
    losses = ranks[: len(one)].sum() - len(one) * (len(one) + 1) / 2  # Mann and Whitney's U
    fixed = first[1][0].deterministic + second[1][0].deterministic
    p_value: float | None = None
    if fixed == 1:
        wins, decided = int((one < other).sum()), int((one != other).sum())
        p_value = stats.binomtest(wins, decided).pvalue if decided else 1.0
    elif not fixed:
        p_value = stats.mannwhitneyu(ranks[: len(one)], ranks[len(one) :]).pvalue if np.ptp(ranks) else 1.0
    return Comparison(
        case=case,
        first=first[0],
        second=second[0],
        p_value=p_value,
        adjusted_p_value=None,
        first_wins=1 - losses / (len(one) * len(other)),
        better=None,
        test=("mann-whitney", "sign", None)[fixed],
        uses_estimates=first[1][0].uses_estimates or second[1][0].uses_estimates,
    )


def rank(groups: Groups) -> Ranking | None:
    """None with fewer than three cases, or three methods that fit them all."""
    cases = [fitting(methods) for methods in groups.values()]
    methods = [method for method in (cases[0] if cases else ()) if all(method in case for case in cases)]
    if min(len(cases), len(methods)) < 3:
        return None
    ranks = stats.rankdata([[np.median(gaps_of(case[method])) for method in methods] for case in cases], axis=1)
    p_value = stats.friedmanchisquare(*ranks.T).pvalue if np.ptp(ranks) else 1.0
    return Ranking(mean_ranks=dict(zip(methods, ranks.mean(axis=0).tolist(), strict=True)), p_value=p_value)
