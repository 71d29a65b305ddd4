"""Generate the synthetic stand-ins for Kalesar's feeder and Ganguly's three systems, whose data are not public.

    python scripts/make_stand_ins.py FOLDER

Only what a comment credits to a paper comes from it. All else is made up, with plausible magnitudes.
"""

import argparse
import math
import random
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from scipy.optimize import fsolve

from radialopt import (
    Branch,
    Bus,
    Case,
    Conductor,
    Cost,
    Growth,
    Limits,
    Substation,
    candidate_routes,
    evaluate,
    save_case,
)

Point = tuple[float, float]

# The bus that feeds each of buses 2 to 32, from Kalesar's Table 2.
KALESAR_PARENTS = (
    1, 2, 3, 4, 5, 6, 7, 8, 2, 10, 11, 10, 13, 11, 3, 4, 4, 18, 19, 20, 18, 19, 6, 24, 25, 26, 27, 28, 28, 24, 7,
)  # fmt: skip
KALESAR_BASE_LOSS_KW, KALESAR_BASE_VMIN_PU = 25.4, 0.9825  # his Table 1, with Weasel everywhere
# Typical catalogue figures: name, aluminium mm², ohms per km (r, x), amperes.
ACSR = (
    ("Squirrel", 20, 1.376, 0.390, 115),
    ("Weasel", 30, 0.911, 0.380, 150),
    ("Rabbit", 50, 0.544, 0.367, 208),
    ("Raccoon", 80, 0.366, 0.358, 270),
)
# Name, ohms per km (r, x), amperes, price per km, failures per km and year, hours to repair.
NINE_CONDUCTORS = (
    ("bare1", 1.60, 0.47, 110, 7_000, 0.22, 4.0),
    ("bare2", 1.05, 0.45, 145, 8_500, 0.21, 4.0),
    ("bare3", 0.68, 0.44, 195, 10_500, 0.20, 4.0),
    ("bare4", 0.48, 0.42, 245, 13_000, 0.19, 4.0),
    ("bare5", 0.34, 0.41, 305, 16_000, 0.18, 4.0),
    ("bare6", 0.25, 0.40, 370, 19_500, 0.17, 4.0),
    ("bare7", 0.19, 0.39, 440, 23_500, 0.16, 4.0),
    ("covered8", 0.21, 0.30, 460, 36_000, 0.04, 3.0),
    ("covered9", 0.14, 0.28, 560, 48_000, 0.01, 3.0),
)
TWO_CONDUCTORS = (("bare", 0.48, 0.42, 245, 13_000, 0.20, 4.0), ("covered", 0.30, 0.30, 330, 34_000, 0.03, 3.0))


def kalesar32() -> Case:
    """Random loads and lengths, each scaled by one factor so that the base case has the paper's loss and voltage."""
    rng = random.Random(32)
    draws = [(0.4 + 1.2 * rng.random(), 0.5 + rng.random()) for _ in KALESAR_PARENTS]

    def scaled(load_kw: float, length_km: float, digits: int) -> Case:
        buses, branches = [Bus(id="1", is_source=True)], []
        for bus, (parent, (load, length)) in enumerate(zip(KALESAR_PARENTS, draws, strict=True), 2):
            p_kw, km = round(load * load_kw, digits), round(length * length_km, digits + 2)
            buses.append(Bus(id=bus, p_kw=p_kw, q_kvar=round(0.5 * p_kw, digits + 1)))
            ends = {"from_bus": parent, "to_bus": bus}
            branches.append(Branch(id=bus - 1, **ends, length_km=km, conductor="Weasel", allowed_conductors=["*"]))
        return Case(
            name="kalesar32",
            source="Synthetic stand-in: topology and prices of Kalesar 2014; loads and lengths made up",
            synthetic=True,
            voltage_kv=11,
            limits=Limits(vmin_pu=0.95, vmax_pu=1.05),
            cost=Cost(  # the paper's prices
                currency="Rs",
                capital_rate=0.1,
                price_per_mm2_km=500,
                demand_price_per_kw=2500,
                energy_price_per_kwh=0.5,
                loss_factor=0.2,
            ),
            growth=Growth(rate=0.07),
            buses=buses,
            branches=branches,
            conductors=[Conductor(name=n, area_mm2=a, r_ohm_km=r, x_ohm_km=x, ampacity_a=i) for n, a, r, x, i in ACSR],
        )

    def misses(scales: Sequence[float]) -> list[float]:
        base = evaluate(scaled(scales[0], scales[1], digits=12))
        return [base.loss_kw / KALESAR_BASE_LOSS_KW - 1, (1 - base.vmin_pu) / (1 - KALESAR_BASE_VMIN_PU) - 1]

    load_kw, length_km = fsolve(misses, [60.0, 0.2], epsfcn=1e-8)
    return scaled(float(load_kw), float(length_km), digits=1)


def ganguly21() -> Case:
    """Expansion: four branches stand, and the substation is too small for the 16 new buses."""
    standing = [(0.0, 2.1), (0.77, 2.24), (1.54, 2.03), (2.24, 2.45), (1.75, 1.26)]
    obstacles = [_box(2.8, 1.55, 3.2, 2.1), _box(1.1, 2.8, 1.55, 3.15)]
    buses = _buses(21, 21, standing, (4.9, 4.2), obstacles, load_kw=(100, 380))
    buses[0] = buses[0].replace(capacity_kva=2500)
    existing = [
        Branch(
            id=f"{near}-{far}",
            from_bus=near,
            to_bus=far,
            length_km=round(math.dist(standing[near - 1], standing[far - 1]), 3),
            conductor=conductor,
            allowed_conductors=["*"],
            existing=True,
            closed=True,
            switchable=False,
        )
        for near, far, conductor in ((1, 2, "bare3"), (2, 3, "bare3"), (3, 4, "bare2"), (3, 5, "bare1"))
    ]
    additions = {"add2.5": (2500, 60_000), "add4": (4000, 85_000), "add6": (6000, 115_000)}
    return _ganguly_case(13.8, buses, _routes(buses, obstacles, 40, existing), NINE_CONDUCTORS, additions)


def ganguly54() -> Case:
    """A new network round a central substation, with two conductors."""
    obstacles = [_box(1.2, 1.3, 2.0, 1.8), _box(4.6, 3.2, 5.1, 4.1), _box(4.0, 0.8, 4.7, 1.3)]
    buses = _buses(54, 54, [(3.25, 2.5)], (6.5, 5.0), obstacles, load_kw=(25, 110))
    sizes = {"3MVA": (3000, 150_000), "5MVA": (5000, 200_000), "8MVA": (8000, 270_000)}
    return _ganguly_case(12, buses, _routes(buses, obstacles, 103), TWO_CONDUCTORS, sizes, feeder_cost=15_000)


def ganguly100() -> Case:
    """A new network with its substation at one side."""
    obstacles = [_box(2.0, 1.6, 3.2, 2.3), _box(7.6, 4.6, 8.3, 6.0), _box(6.4, 1.1, 7.6, 1.8), _box(3.2, 5.2, 4.4, 5.8)]
    buses = _buses(100, 100, [(0.6, 3.8)], (11.0, 7.5), obstacles, load_kw=(60, 260))
    sizes = {"15MVA": (15_000, 520_000), "20MVA": (20_000, 620_000), "30MVA": (30_000, 800_000)}
    return _ganguly_case(34.8, buses, _routes(buses, obstacles, 190), NINE_CONDUCTORS, sizes, feeder_cost=40_000)


def _box(left: float, bottom: float, right: float, top: float) -> list[Point]:
    return [(left, bottom), (right, bottom), (right, top), (left, top)]


def _buses(
    seed: int, count: int, given: list[Point], extent_km: Point, obstacles: list[list[Point]], load_kw: tuple[int, int]
) -> list[Bus]:
    """The given places, the first of them the substation, then random ones that keep apart and clear of obstacles."""
    rng, places = random.Random(seed), list(given)  # Python keeps the stream of `random()` the same for ever
    spacing = 0.65 * math.sqrt(extent_km[0] * extent_km[1] / count)
    while len(places) < count:
        x, y = (round(side * rng.random(), 2) for side in extent_km)
        is_blocked = any(low[0] <= x <= high[0] and low[1] <= y <= high[1] for low, _, high, _ in obstacles)
        if not is_blocked and all(math.dist((x, y), place) >= spacing for place in places):
            places.append((x, y))
    loads = [0, *(round(load_kw[0] + (load_kw[1] - load_kw[0]) * rng.random()) for _ in places[1:])]
    return [
        Bus(id=at, p_kw=p_kw, q_kvar=round(0.45 * p_kw), is_source=at == 1, x=x, y=y)
        for at, ((x, y), p_kw) in enumerate(zip(places, loads, strict=True), 1)
    ]


def _routes(
    buses: list[Bus], obstacles: list[list[Point]], count: int, existing: Sequence[Branch] = ()
) -> list[Branch]:
    """The existing branches, the routes to each bus's three nearest neighbours, and the next shortest up to `count`."""
    built = {end for branch in existing for end in (branch.from_bus, branch.to_bus)}
    near, wider = (
        [
            route.replace(length_km=round(route.length_km, 3))
            for route in candidate_routes(buses, nearest=nearest, obstacles=obstacles)
            if not {route.from_bus, route.to_bus} <= built
        ]
        for nearest in (3, 6)
    )
    chosen = sorted(wider, key=lambda route: (route not in near, route.length_km))[: count - len(existing)]
    return [*existing, *(route for route in wider if route in chosen)]


def _ganguly_case(
    voltage_kv: float,
    buses: list[Bus],
    branches: list[Branch],
    conductors: Sequence[tuple[Any, ...]],
    substations: dict[str, tuple[int, int]],
    feeder_cost: float = 0,
) -> Case:
    """The voltages, their limits and the damage price (0.67 $ per MW and minute) are the paper's."""
    return Case(
        name=f"ganguly{len(buses)}",
        source="Synthetic stand-in: size and voltages of Ganguly, Sahoo & Das 2013; all else made up",
        synthetic=True,
        voltage_kv=voltage_kv,
        source_voltage_pu=1.05,
        limits=Limits(vmin_pu=0.92, vmax_pu=1.08),
        cost=Cost(
            currency="USD",
            feeder_cost=feeder_cost,
            energy_price_per_kwh=0.08,
            loss_factor=0.35,
            interruption_price_per_kwh=0.4,
            damage_price_per_kwh=0.0402,
            repair_price_per_kw=0.3,
            interrupted_power="branch_flow",
            horizon_years=10,
            discount_rate=0.08,
            discounting="horizon_end",
        ),
        buses=buses,
        branches=branches,
        conductors=[
            Conductor(
                name=name,
                r_ohm_km=r,
                x_ohm_km=x,
                ampacity_a=amperes,
                cost_per_km=price,
                replacement_cost_per_km=round(0.7 * price) if any(branch.existing for branch in branches) else None,
                maintenance_per_km_year=round(100 + 0.01 * price),
                failures_per_km_year=failures,
                repair_h=repair_h,
            )
            for name, r, x, amperes, price, failures, repair_h in conductors
        ],
        substations=[
            Substation(bus="1", name=n, capacity_kva=kva, cost=cost) for n, (kva, cost) in substations.items()
        ],
    )


STAND_INS = (kalesar32, ganguly21, ganguly54, ganguly100)

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Write each synthetic stand-in as a new case folder.")
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    for make in STAND_INS:
        print(save_case(make(), folder / make.__name__))
