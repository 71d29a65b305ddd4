"""Running the command in tests, and small cases to run it on."""

import json
import random
from pathlib import Path
from typing import NamedTuple

from radialopt import Branch, Bus, Case, Conductor, Cost, Generators
from radialopt.cli import main
from radialopt.formats.writing import save_case

AWKWARD = ("<script>alert(1)</script>", "=1+1", "$x$", "[red]", "$\\frac{$")


class Outcome(NamedTuple):
    status: int
    out: str
    err: str

    def json(self) -> dict:
        return strict_json(self.out)


def strict_json(text):
    def refuse(constant):
        raise AssertionError(f"{constant} is not JSON")

    answer = json.loads(text, parse_constant=refuse)
    assert isinstance(answer, dict)
    return answer


def run(capfd, *words) -> Outcome:
    status = main([str(word) for word in words])
    return Outcome(status, *capfd.readouterr())


def saved(case: Case, folder: Path) -> Path:
    save_case(case, folder / "case")
    return folder / "case"


def ring(ids=("s", "a", "b", "c", "d"), load_kw=200.0, **fields) -> Case:
    """One loop, fed at its first bus and open at its last branch. Each branch is named as the bus that it leaves."""
    buses = [Bus(id=name, p_kw=load_kw * at, q_kvar=load_kw / 2 * at, is_source=not at) for at, name in enumerate(ids)]
    branches = [
        Branch(id=near, from_bus=near, to_bus=far, r_ohm=0.5, x_ohm=0.4, ampacity_a=200, closed=far != ids[0])
        for near, far in zip(ids, (*ids[1:], ids[0]), strict=True)
    ]
    return Case(**{"name": "ring", "voltage_kv": 11, "buses": buses, "branches": branches, **fields})


def planning_ring(ids=("s", "a", "b", "c", "d"), conductors=("thin", "thick"), **fields) -> Case:
    """The ring as candidate routes, with a choice of conductors and one generator to site."""
    case = ring(ids, **fields)
    thin, thick = conductors
    return case.replace(
        branches=[Branch(id=b.id, from_bus=b.from_bus, to_bus=b.to_bus, length_km=1.5) for b in case.branches],
        conductors=[
            Conductor(
                name=name,
                r_ohm_km=r,
                x_ohm_km=0.4,
                ampacity_a=amperes,
                cost_per_km=price,
                failures_per_km_year=rate,
                repair_h=3,
            )
            for name, r, amperes, price, rate in ((thin, 1.0, 45, 1000, 0.2), (thick, 0.4, 200, 3000, 0.1))
        ],
        cost=Cost(currency="USD", energy_price_per_kwh=0.02, interruption_price_per_kwh=1),
        generators=Generators(count=1, p_kw=100),
    )


def lattice(side: int) -> Case:
    """A square mesh with random loads. From a side of about 12, its proof takes far longer than any test."""
    rng = random.Random(0)
    buses = [Bus(id=str(at), p_kw=rng.uniform(5, 50), is_source=not at) for at in range(side * side)]
    pairs = [(at, at + 1) for at in range(side * side) if (at + 1) % side]
    pairs += [(at, at + side) for at in range(side * (side - 1))]
    branches = [
        Branch(id=f"{near}_{far}", from_bus=str(near), to_bus=str(far), r_ohm=rng.uniform(0.1, 0.3), x_ohm=0.1)
        for near, far in pairs
    ]
    return Case(name="lattice", voltage_kv=20, buses=buses, branches=branches)
