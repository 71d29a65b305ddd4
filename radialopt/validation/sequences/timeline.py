"""A case with a plan for each step, and the price of such a sequence.

Its candidates hold the steps' choices one after another, and one set of devices. Its grid hands every price to it, so
a bracket or an evaluator takes a sequence as it takes a plan.
"""

import copy
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from radialopt.cases.case import Case, Objective
from radialopt.cases.errors import Fault, InputError, some
from radialopt.cases.plan import Plan
from radialopt.validation.aims import Aim
from radialopt.validation.devices import ROUNDING
from radialopt.validation.network import Candidate, Goal, Grid, Network
from radialopt.validation.pricing import LIMIT_TOLERANCE, NOT_RADIAL, PRICE, SOLVED, price_batch
from radialopt.validation.sequences.purchases import Purchases
from radialopt.validation.sequences.steps import period_steps, stage_steps, without_steps
from radialopt.validation.stopping import check_stop
from radialopt.validation.sweep import new_tree
from radialopt.validation.switching import switched
from radialopt.validation.terms import GREATEST, TERMS, check_terms

_MONEY = ("capital", "losses", "interruption")


def network_of(case: Case, is_aimed: bool = True) -> Network:
    """For whatever takes a sequence as well as one plan."""
    return Timeline(case, is_aimed) if case.schedule or case.stages else Network(case, is_aimed)


class Timeline(Network):
    """`steps` are ordinary networks. Each is aimed at its share of the objective, so their prices add up."""

    def __init__(self, case: Case, is_aimed: bool = True) -> None:
        self.plain = plain = Network(without_steps(case), is_aimed=False)
        vars(self).update(vars(plain))
        self.case, self.kind = case, "stage" if case.stages else "period"
        self.parts = list(stage_steps(case, plain.case) if case.stages else period_steps(plain.case, plain.peak_period))
        self.ids = [part.id for part in self.parts]
        self.shares = np.array([part.share for part in self.parts])
        self.purchases = Purchases(plain, self.parts, bool(case.stages))
        self.steps = [Network(part.case, base_kva=plain.base_kva) for part in self.parts]
        self.weight_of = {
            name: np.array([part.weight_of(name, bool(case.stages)) for part in self.parts]) for name in self.terms
        }
        self._aim_at(Aim({}))
        if is_aimed:
            self._take_aim()

    def _take_aim(self) -> None:
        if (objective := self.case.objective).function:
            raise InputError(f"{self.words} takes a sum of terms, and no function such as {objective.expression}")
        super()._take_aim()
        self._aim_at(self.aim)

    def _present_terms(self) -> dict[str, float]:
        bare = Timeline(self.case.replace(generators=None, capacitors=None, objective=Objective()))
        cause = f"--relative divides each term by its value in the present state, but that of {self.case.name}"
        if (present := bare.present()) is None:
            raise InputError(f"{cause} is not given")
        if (outcome := bare.price(present.choice[None], present.devices[None])["outcome"][0]) != SOLVED:
            raise InputError(f"{cause} {'is not radial' if outcome == NOT_RADIAL else 'has no load flow solution'}")
        return {name: float(each[0]) for name, each in bare.term_values(*(part[None] for part in present)).items()}

    def toward(self, aim: Aim, keeps_prices: bool = False) -> Self:
        check_terms(self.case, self._stated.failures, [*aim.weights, *aim.caps])
        other = copy.copy(self)
        other._aim_at(aim)
        return other

    def by_means(self, aim: Aim) -> Self:
        """For a heuristic's guide: a term that is the greatest over the steps counts as their mean."""
        other = copy.copy(self)
        other._aim_at(aim, takes_means=True)
        return other

    def _aim_at(self, aim: Aim, takes_means: bool = False) -> None:
        """Terms that are no sum over the steps, and caps on those that are, are left to `price`."""
        weights, caps, limits = dict(aim.weights), dict(aim.caps), self.case.limits
        self.operation_price, self.money_weight = weights.pop("operations", 0.0), weights.get("cost", 0.0)
        stated = (caps.pop("operations", math.inf) * (1 + LIMIT_TOLERANCE), limits.max_switching)
        most = min(each for each in stated if each is not None)
        self.most_operations = math.floor(most) if most < math.inf else math.inf
        self.most_per_switch = math.inf if limits.max_per_switch is None else limits.max_per_switch
        greatest = [name for name in TERMS if TERMS[name].over_periods == GREATEST]
        self.greatest_weights = {name: weights.pop(name) for name in greatest if name in weights and not takes_means}
        in_each = {name: caps.pop(name) for name in (*greatest, "generation") if name in caps}
        in_each |= {"operations": most} if 0 <= most < math.inf else {}
        self.summed_weights, self.summed_caps, self.caps_in_each = weights, caps, in_each
        self._step_aims = [
            Aim({name: w for name in weights if (w := weights[name] * self.weight_of[name][at])}, in_each)
            for at in range(len(self.steps))
        ]
        self.steps = [step.toward(own) for step, own in zip(self.steps, self._step_aims, strict=True)]
        self.grid = self._stated._replace(goal=Goal()._replace(sign=aim.sign), timeline=self)

    def step_on(self, at: int, stated: Grid) -> Network:
        """A step with other prices and ratings than its case states."""
        step = copy.copy(self.steps[at])
        step._stated = stated
        return step.toward(self._step_aims[at])

    @property
    def unaimed(self) -> Self:
        return self

    @property
    def words(self) -> str:
        return "a case with stages" if self.case.stages else "a schedule"

    @property
    def counts_operations(self) -> bool:
        return bool(self.operation_price) or min(self.most_operations, self.most_per_switch) < math.inf

    @property
    def only_switches(self) -> bool:
        """Whether nothing but the switches ties one step to another."""
        buys = self.money_weight and (
            self.purchases.has_lines or any(each.price.any() for each in self.purchases.offers)
        )
        return not (buys or self.has_conductor_choice or self.has_siting or self.has_sizing)

    def not_summed(self) -> str | None:
        """Why the steps' prices and what lies between them may add up to more than the whole, or miss a limit."""
        if self.greatest_weights:
            return f"{some(self.greatest_weights)} is no sum over the {self.kind}s"
        if self.summed_caps:
            return f"the cap on {some(self.summed_caps)} ties all the {self.kind}s together"
        return "it rewards operations or costs" if min(self.operation_price, self.money_weight) < 0 else None

    def by_step(self, choices: NDArray) -> NDArray:
        return choices.reshape(*choices.shape[:-1], len(self.steps), len(self.branch_ids))

    def held(self, plan: Candidate) -> Candidate:
        """One plan in every step."""
        return Candidate(np.tile(plan.choice, len(self.steps)), plan.devices)

    def plans_in(self, candidate: Candidate) -> Iterator[tuple[Network, Candidate]]:
        for step, choice in zip(self.steps, self.by_step(candidate.choice), strict=True):
            yield step, Candidate(choice, candidate.devices)

    def changes(self, by_step: NDArray, rows: Sequence[int] | NDArray | None = None) -> NDArray[np.bool_]:
        """The branches that are switched at the start of each step, or of each of these."""
        if any(step.grid.may_shed for step in self.steps):
            steps = self.steps if rows is None else [self.steps[at] for at in rows]
            differs = np.stack([switched(step.grid, by_step[..., at, :]) for at, step in enumerate(steps)], axis=-2)
        else:
            differs = switched(self.steps[0].grid, by_step)
        return np.diff(differs, axis=-2, prepend=False)

    def price(self, choices: NDArray, devices: NDArray, far_off: float = math.inf) -> NDArray:
        """PRICE records of a batch of sequences."""
        by_step, purchases = self.by_step(choices), self.purchases
        own, supplied = self.step_prices(by_step, devices, far_off)
        prices, rows = np.zeros(len(choices), PRICE), np.arange(len(choices))
        bills = [purchases.for_size(each, supplied[..., each.place]) for each in purchases.offers]
        idle = sum((paid - rent for paid, rent in bills), np.zeros(len(choices)))
        changes = self.changes(by_step).sum(axis=1, dtype=float)
        excess = np.maximum(changes - self.most_per_switch, 0).sum(axis=1)
        excess += np.maximum(changes.sum(axis=1) - self.most_operations, 0)
        if purchases.has_lines:
            idle += np.subtract(*purchases.for_lines(by_step)).sum(axis=1)
            excess += purchases.conflicts(by_step).sum(axis=(1, 2))
        with np.errstate(invalid="ignore"):
            prices["objective"] = own["objective"].sum(axis=1) + self.money_weight * idle
        prices["objective"] += self.operation_price * changes.sum(axis=1)
        prices["violation"] = own["violation"].sum(axis=1) + excess
        for name in _MONEY:  # in the objective's unit
            prices[name] = own[name] @ [step.grid.goal.cost_weight for step in self.steps]
        prices["capital"] += self.money_weight * idle
        prices["loss"], prices["vmin"] = own["loss"] @ self.shares, own["vmin"].min(axis=1)
        worst, is_not_radial = own["violation"].argmax(axis=1), (own["outcome"] == NOT_RADIAL).any(axis=1)
        prices["outcome"] = np.where(is_not_radial, NOT_RADIAL, own["outcome"].max(axis=1))
        prices["worst_period"] = own["worst_period"][rows, worst] if self.case.stages else worst
        prices["is_doubtful"] = own["is_doubtful"].any(axis=1)
        solved = np.flatnonzero(prices["outcome"] == SOLVED)
        if (self.greatest_weights or self.summed_caps) and len(solved):
            values = self._terms(by_step[solved], devices[solved], idle[solved])
            prices["objective"][solved] += sum(w * values[name] for name, w in self.greatest_weights.items())
            for name, cap in self.summed_caps.items():
                over = values[name] - cap
                prices["violation"][solved] += (over > abs(cap) * LIMIT_TOLERANCE) * over / max(abs(cap), 1e-9)
        prices["objective"][prices["outcome"] != SOLVED] = math.inf
        return prices

    def step_prices(self, by_step: NDArray, devices: NDArray, far_off: float = math.inf) -> tuple[NDArray, NDArray]:
        """Each step's own price, and where sizes are on offer, the greatest power of each source in it."""
        count, sources = len(by_step), int((self._stated.bus["source_voltage"] > 0)[~self._stated.is_dead].sum())
        prices, supplied = np.empty(by_step.shape[:2], PRICE), np.zeros((*by_step.shape[:2], sources))
        tree, placed = new_tree(self._stated), [each.tobytes() for each in devices]
        for at, step in enumerate(self.steps):
            check_stop(count * step.grid.buses_swept)
            first: dict[bytes, int] = {}  # neighbouring sequences share most of their plans
            like = [first.setdefault(by_step[row, at].tobytes() + placed[row], row) for row in range(count)]
            for rows in ([row] for row in first.values()) if self.purchases.offers else [list(first.values())]:
                prices[rows, at] = price_batch(step.grid, by_step[rows, at], devices[rows], tree, far_off)
                supplied[rows, at] = tree.node["supplied"][:sources]
            prices[:, at], supplied[:, at] = prices[like, at], supplied[like, at]
        return prices, np.nan_to_num(supplied)

    def term_values(self, choices: NDArray, devices: NDArray) -> dict[str, NDArray[np.float64]]:
        costed = self.toward(Aim({"cost": 1.0} if self.case.cost else {}))
        values = self._terms(self.by_step(choices), devices, np.zeros(len(choices)))
        return values | ({"cost": costed.price(choices, devices)["objective"]} if self.case.cost else {})

    def _terms(self, by_step: NDArray, devices: NDArray, idle: NDArray) -> dict[str, NDArray[np.float64]]:
        own = [step.term_values(by_step[:, at], devices) for at, step in enumerate(self.steps)]
        return self.summed(own, idle, self.changes(by_step).sum(axis=(1, 2)))

    def summed(self, own: Sequence[Mapping[str, Any]], idle: Any, operations: Any) -> dict[str, Any]:
        """The terms of the whole from the steps'. `idle` is what was paid beyond the steps' rents."""
        values: dict[str, Any] = {}
        for name in self.terms:
            each = np.array([terms[name] for terms in own])
            is_greatest = TERMS[name].over_periods == GREATEST or name == "generation"
            values[name] = each.max(axis=0) if is_greatest else self.weight_of[name] @ each
        between = {"cost": values.get("cost", 0.0) + idle, "operations": operations}
        return values | {name: value for name, value in between.items() if name in values}

    def encode(self, plan: Plan | Sequence[Plan], file: str | None = None) -> Candidate:
        """One plan is held throughout."""
        if not isinstance(plan, Plan) and len(plan) != len(self.steps):
            cause = f"{self.case.name} has {len(self.steps):,} {self.kind}s, but there are {len(plan):,} plans"
            raise InputError(Fault(cause, file))
        if isinstance(plan, Plan):
            parts = [step.encode(plan, file) for step in self.steps]
        else:
            parts = [self._encoded(at, each, file) for at, each in enumerate(plan)]
        for name, part in zip(self.ids, parts, strict=True):
            if not _have_same_devices(part, parts[0]):
                cause = f"{self.kind} {name} has other devices than the first, but they are the same throughout"
                raise InputError(Fault(cause, file))
        return Candidate(np.concatenate([part.choice for part in parts]), parts[0].devices)

    def _encoded(self, at: int, plan: Plan, file: str | None) -> Candidate:
        try:
            return self.steps[at].encode(plan)
        except InputError as error:
            raise InputError(Fault(f"in {self.kind} {self.ids[at]}, {each}", file) for each in error.faults) from None

    def decode(self, candidate: Candidate) -> tuple[Plan, ...]:  # type: ignore[override]
        return tuple(step.decode(plan) for step, plan in self.plans_in(candidate))


def _have_same_devices(*plans: Candidate) -> bool:
    """One plan may give a size to 14 digits, where another leaves it to the case."""
    one, other = (
        {(bus, is_bank): size for size, bus, is_bank in plan.devices.tolist() if size or not is_bank} for plan in plans
    )
    return one.keys() == other.keys() and all(abs(one[at] - other[at]) <= ROUNDING * abs(one[at]) for at in one)
