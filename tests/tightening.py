"""Limits on the sources' supply and on the branches' end currents, set so that they bar a case's best plan."""

import numpy as np

import radialopt
from radialopt.validation.load_flows import LoadFlows
from radialopt.validation.network import Network

SUPPLY_FIELDS = ["max_supply_kw", "min_supply_kw", "max_supply_kvar", "min_supply_kvar"]


def with_supply_limit(case, field, kw, plan=None):
    """The first source's limit lies so many kW or kvar short of what the plan, or else the best one, takes."""
    network = Network(case)
    candidate = network.encode(plan or radialopt.solve(case).plan)
    supply = np.vstack([batch.supply for batch in LoadFlows(network.grid, candidate, "sweep").batches()])[:, 0]
    values = (supply.real if field.endswith("kw") else supply.imag) * network.base_kva
    limit = {field: values.max() - kw if field.startswith("max") else values.min() + kw}
    source = case.buses[network.grid.sources[0]]
    return case.replace(buses=[bus.replace(**limit) if bus is source else bus for bus in case.buses])


def with_ratings(case, share):
    """The two most loaded branches of the best plan are rated at this share of their greatest currents."""
    currents = radialopt.solve(case).currents_a
    ratings = {name: share * currents[name] for name in sorted(currents, key=currents.get)[-2:]}
    return case.replace(branches=[branch.replace(ampacity_a=ratings.get(branch.id)) for branch in case.branches])
