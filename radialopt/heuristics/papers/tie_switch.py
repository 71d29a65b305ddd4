"""Hussain & Roy's reconfiguration: close the tie with the largest voltage difference, and slide the open point."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from radialopt.cases.case import Frozen, NotNegative
from radialopt.cases.errors import InputError
from radialopt.heuristics.scope import beyond_losses_and_costs, beyond_scope
from radialopt.validation.evaluator import Evaluator
from radialopt.validation.load_flows import LoadFlow
from radialopt.validation.network import OPEN, Candidate, Network
from radialopt.validation.pricing import NOT_RADIAL, PRICE, SOLVED, price_one, price_tree, solve_period
from radialopt.validation.sweep import grow_tree
from radialopt.validation.teng import direct_load_flow


class Options(Frozen):
    epsilon: NotNegative = 0.01  # pu; a tie with no more than this across it stays open
    load_flow: LoadFlow = "sweep"


class State(NamedTuple):
    """A plan with its load flow in the period of highest load. The arrays have an entry for each bus."""

    plan: Candidate
    objective: float
    loss_kw: float | None
    voltage: NDArray
    parent: NDArray
    feeding_branch: NDArray  # -1 at a source


def misfit(network: Network) -> str | None:
    if reason := beyond_scope(network, "routes") or beyond_losses_and_costs(network):
        return reason
    if (present := network.present()) is None:
        return "it starts from the present state, and the case has none"
    outcome = price_one(network.grid, present)["outcome"]
    if outcome != SOLVED:
        fault = "is not radial" if outcome == NOT_RADIAL else "has no load flow solution"
        return f"it starts from the present state, which {fault}"
    return None


def search(evaluator: Evaluator, rng: np.random.Generator, options: Options, details: dict[str, Any]) -> Candidate:
    network = evaluator.network
    branch, names, plan = network.grid.branch, network.branch_ids, network.present()
    assert plan is not None
    if options.load_flow == "teng" and not network.grid.is_steady:
        raise InputError("tie-switch option load_flow: teng takes one load level, and the case has periods")
    ties = np.flatnonzero((plan.choice == OPEN) & branch["may_close"]).tolist()
    details.update(load_flows=0, switchings=[], voltage_differences=[], trials=[])

    def load_flow(plan: Candidate) -> State:
        state = _load_flow(evaluator, plan, options.load_flow)
        details["load_flows"] += 1
        return state

    state = load_flow(plan)
    for step in range(1, len(ties) + 1):
        ends = {tie: (int(branch["from_bus"][tie]), int(branch["to_bus"][tie])) for tie in ties}
        across = {tie: float(abs(state.voltage[near] - state.voltage[far])) for tie, (near, far) in ends.items()}
        details["voltage_differences"] += [{"step": step, "tie": names[t], "difference_pu": across[t]} for t in ties]
        tie = max(ties, key=across.__getitem__)
        if across[tie] <= options.epsilon:
            break
        ties.remove(tie)
        low, high = sorted(ends[tie], key=state.voltage.__getitem__)

        best, opened = None, tie
        for section in _loop(state, low, high):
            if not branch["may_open"][section]:
                continue
            choice = state.plan.choice.copy()
            choice[tie], choice[section] = 0, OPEN
            trial = load_flow(Candidate(choice, plan.devices))
            row = {"step": step, "closed": names[tie], "opened": names[section], "loss_kw": trial.loss_kw}
            details["trials"].append(row)
            if best is not None and best.objective < trial.objective:
                break
            best, opened = trial, section
        if best is not None and best.loss_kw is not None:
            row = {"step": step, "closed": names[tie], "low_bus": network.bus_ids[low], "opened": names[opened]}
            details["switchings"].append({**row, "loss_kw": best.loss_kw})
            state = load_flow(best.plan)  # the paper's step 2, or after the last tie its step 12
    return state.plan


def _load_flow(evaluator: Evaluator, plan: Candidate, method: LoadFlow) -> State:
    grid, tree = evaluator.network.grid, evaluator.tree
    if method == "sweep":
        price = evaluator.price_one(plan)
        if (solved := price["outcome"] == SOLVED) and not grid.is_steady:
            solve_period(grid, evaluator.network.peak_period, plan.devices, tree)
    else:
        evaluator.charge(evaluator.allowance(1))
        grow_tree(grid, *plan, tree)
        price = np.zeros(1, PRICE)[0]
        if solved := direct_load_flow(tree.node, len(grid.sources)):
            price_tree(grid, tree.node, len(grid.sources), plan.devices, price)
    nodes = tree.node[tree.position]
    state = State(plan, np.inf, None, np.abs(nodes["voltage"]), tree.node["bus"][nodes["parent"]], nodes["branch"])
    if not solved:
        return state
    if method == "teng":
        evaluator.offer(plan)
    return state._replace(objective=price["objective"], loss_kw=float(price["loss"]) * evaluator.network.base_kva)


def _loop(state: State, start: int, end: int) -> list[int]:
    """The closed branches of the loop that a tie between two buses would make, in order from `start`."""

    def to_source(bus: int) -> Iterator[int]:
        while state.feeding_branch[bus] >= 0:
            yield int(state.feeding_branch[bus])
            bus = state.parent[bus]

    up, down = list(to_source(start)), list(to_source(end))
    shared = set(up) & set(down)
    return [branch for branch in up + down[::-1] if branch not in shared]
