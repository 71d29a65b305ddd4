"""Seeded periods for any case, and each period as a case of its own."""

import numpy as np

from radialopt.cases.parts import Period


def with_periods(case, count, seed=0, hours=None):
    """Two classes of load, and panels on every third bus. The second period only tests the limits."""
    rng = np.random.default_rng(seed)
    buses = [
        bus.replace(profile=("homes", "works")[at % 2], generation_kw=2 * abs(bus.p_kw) * (at % 3 == 0))
        for at, bus in enumerate(case.buses)
    ]
    periods = [
        Period(
            id=f"t{at}",
            hours=(0 if at == 1 else rng.integers(1, 9)) if hours is None else hours,
            factors=dict(zip(("homes", "works", "generation"), rng.uniform((0.2, 0.2, 0), 1.2), strict=True)),
        )
        for at in range(count)
    ]
    return case.replace(buses=buses, periods=periods, cost=case.cost and case.cost.replace(load_factor=1))


def snapshot(case, period):
    factors = period.factors
    buses = [
        bus.replace(
            p_kw=bus.p_kw * factors[bus.profile],
            q_kvar=bus.q_kvar * factors[bus.profile],
            generation_kw=bus.generation_kw * factors["generation"],
            profile="load",
        )
        for bus in case.buses
    ]
    return case.replace(buses=buses, periods=())
