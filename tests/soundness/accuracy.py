"""That the sweep, on which enumeration rests too, agrees with the reference within the models' margins."""

import numpy as np

from radialopt.models.ranges.basics import MARGIN, SWEEP_ERROR
from radialopt.validation.evaluation import describe
from radialopt.validation.pricing import _FAR_OFF, SOLVED, price_one
from radialopt.validation.sweep import COLLAPSE_PU, TOLERANCE_PU

from .reference import Circuit
from .shedding import dead_in
from .truth import require


def check_sweep(truth, dice):
    """On the best plan, one at random, the one nearest to collapse, and two that have no solution."""
    solved = [plan for plan in truth.plans if plan.price["outcome"] == SOLVED]
    unsolved = [plan for plan in truth.plans if plan.price["outcome"] != SOLVED]
    for plan in dice("unsolved").sample(unsolved, min(2, len(unsolved))):
        if figures := Circuit(truth.case, truth.network.decode(plan.candidate)).figures():
            lowest = min(map(min, figures.voltages_pu.values()))
            is_usable = lowest > 1.001 * COLLAPSE_PU and figures.excess < 0
            require(not is_usable, f"the sweep gives up on {truth.name(plan)}, which is feasible at {lowest:.4f} pu")
    if solved:
        lowest = min(solved, key=lambda plan: plan.price["vmin"])
        for plan in {id(plan): plan for plan in [*truth.feasible[:1], dice("swept").choice(solved), lowest]}.values():
            _check_figures(truth, plan)


def _check_figures(truth, plan):
    result = describe(truth.network, plan.candidate, "evaluate")
    if dead_in(truth.case, result.plan) & {*result.plan.generators, *result.plan.capacitors}:
        require(plan.price["violation"] and result.violations, f"{truth.name(plan)} has a device at a dead bus")
        return
    require(set(result.dead_buses) == dead_in(truth.case, result.plan), f"{truth.name(plan)} has other dead buses")
    figures = (circuit := Circuit(truth.case, result.plan)).figures()
    require(figures, f"the reference finds no solution for {truth.name(plan)}")

    def compare(what, swept, exact, allowed):
        require(abs(swept - exact) <= allowed, f"{what} of {truth.name(plan)} is {swept!r}, and should be {exact}")

    periods, no_loss = result.periods or [result], 1e-25 * truth.network.base_kva
    for at, period in enumerate(periods):
        for bus, exact in figures.voltages_pu.items():
            compare(f"in period {at}, the voltage at {bus}", period.voltages_pu[bus], exact[at], MARGIN / 2 * exact[at])
        exact = figures.losses_kw[at]
        compare(f"in period {at}, the loss", period.loss_kw, exact, SWEEP_ERROR * exact + no_loss)
    shown = min(range(len(periods)), key=lambda at: periods[at].vmin_pu)
    speck = 1e-13 * max(map(max, figures.currents_a.values()), default=0)
    for branch, exact in figures.currents_a.items():
        compare(f"the current in {branch}", result.currents_a[branch], exact[shown], MARGIN / 2 * exact[shown] + speck)
    compare("the loss", result.loss_kw, figures.loss_kw, SWEEP_ERROR * figures.loss_kw + no_loss)
    priced = circuit.cost_of_losses(np.array([period.loss_kw for period in periods]))
    compare("the cost of losses", result.costs.losses, priced, 1e-12 * result.costs.losses)
    # A search leaves a rough sweep unsettled if the plan is far outside its limits, and uses only its verdict.
    is_unsettled = plan.price["is_doubtful"] and plan.price["violation"] > _FAR_OFF
    stated = truth.network.unaimed.grid  # an objective may have changed the prices
    price = price_one(stated, plan.candidate) if is_unsettled or stated is not truth.network.grid else plan.price
    for name in ("capital", "losses", "interruption"):  # as the searches price it
        compare(
            f"in a batch, the {name}",
            price[name],
            getattr(result.costs, name),
            SWEEP_ERROR * (price["capital"] + price["losses"] + figures.exposure),
        )
    compare("the interruption", result.costs.interruption, figures.interruption, SWEEP_ERROR * figures.exposure)
    for bus, exact in zip(circuit.case.buses, circuit.interruptions() if result.load_points else (), strict=False):
        if (point := result.load_points.get(bus.id)) and bus.id not in circuit.stubs:
            compare(f"the count of interruptions at {bus.id}", point.interruptions, exact[0], 1e-12 * exact[0])
            compare(f"their time at {bus.id}", point.hours, exact[1], 1e-12 * exact[1])
    least, most = figures.capital
    compare("the capital", result.costs.capital, (least + most) / 2, (most - least) / 2 + 1e-12 * most)
    allowed = _errors_of_terms(circuit, figures)
    for name in allowed.keys() & result.terms.keys():
        compare(name, result.terms[name], figures.terms[name], allowed[name])
    for name, cap in truth.case.objective.caps.items():
        if name not in allowed or abs(figures.terms[name] - cap) <= allowed[name]:
            return
    for is_feasible in (result.status == "feasible", not plan.price["violation"]):
        is_right = abs(figures.excess) < MARGIN or is_feasible == (figures.excess < 0)
        require(is_right, f"{truth.name(plan)} passes its limits by {figures.excess:.3g}; feasible is {is_feasible}")


def _errors_of_terms(circuit, figures):
    """What the models allow the sweep, and the rounding of the reference."""
    terms, hours, case = figures.terms, circuit.hours.sum(), circuit.case
    voltage = np.array(list(figures.voltages_pu.values()))
    kv = {branch.id: circuit.kv[circuit.at[branch.to_bus]] for branch in circuit.closed}
    currents = {name: amperes.max() * 3**0.5 * kv[name] for name, amperes in figures.currents_a.items()}
    drops = sum(abs(circuit.z[name]) * each for name, each in currents.items())
    lost = sum(abs(circuit.z[name]) * each**2 for name, each in currents.items())
    drawn = np.abs(np.diag(circuit.matrix)[: len(circuit.kv)]).sum() + np.abs(circuit.branch_shunt).sum()
    kva = hours * (SWEEP_ERROR * (lost + drawn * voltage.max() ** 2) + 1e-13 * np.abs(circuit.load).sum() + 1e-25)
    volts = (min(2 * TOLERANCE_PU, SWEEP_ERROR * drops) + 1e-15 * len(case.buses)) * max(1, voltage.max())
    least, most = figures.capital
    return {name: 1e-12 * abs(value) for name, value in terms.items()} | {
        **dict.fromkeys(("loss", "reactive_loss", "bought"), kva),
        "cost": SWEEP_ERROR * (figures.losses + figures.exposure) + most - least + 1e-12 * most,
        "deviation": volts * len(voltage),
        "squared_deviation": volts * len(voltage) * (2 * terms["greatest_deviation"] + volts),
        "greatest_deviation": volts,
        "inverse_stability": terms["inverse_stability"] ** 1.5 * (4 * volts + 2 * SWEEP_ERROR * drops**2 + 1e-13),
    }
