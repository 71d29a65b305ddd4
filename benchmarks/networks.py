"""The benchmarks' networks by name, and synthetic variants of them."""

from pathlib import Path

import numpy as np
from harness import locate

import radialopt

SIMBENCH = [f"1-MV-{kind}--{scenario}-sw" for kind in ("rural", "semiurb", "urban", "comm") for scenario in range(3)]
_PANDAPOWER = {
    "cigre_mv": ("create_cigre_network_mv", {}),
    "mv_oberrhein": ("mv_oberrhein", {}),
    "mv_oberrhein-generation": ("mv_oberrhein", {"scenario": "generation"}),
    "mv_oberrhein-substations": ("mv_oberrhein", {"scenario": "generation", "include_substations": True}),
}


def load(folder: Path, name: str) -> radialopt.Case:
    if name.endswith("+year"):
        return over_hours(load(folder, name.removesuffix("+year")), 8760)
    if name.endswith("+day"):
        return over_hours(load(folder, name.removesuffix("+day")), 24)
    if name.endswith("+profiles"):
        return with_own_year(name.removesuffix("+profiles"))
    if name.endswith("+cables"):
        return with_cables_to_buy(load(folder, name.removesuffix("+cables")))
    if name.endswith("+bind"):
        return with_binding_limit(load(folder, name.removesuffix("+bind")))
    if "+operations" in name:
        name, _, most = name.partition("+operations")
        return load(folder, name).with_limits(max_switching=int(most))
    if name in SIMBENCH:
        import simbench

        return radialopt.load_case(simbench.get_simbench_net(name))
    if name in _PANDAPOWER:
        from pandapower import networks

        function, arguments = _PANDAPOWER[name]
        return radialopt.load_case(getattr(networks, function)(**arguments))
    return radialopt.load_case(locate(folder, name))


def with_own_year(name: str) -> radialopt.Case:
    """A SimBench grid with the first quarter of each hour of its year."""
    import simbench

    year = simbench.get_absolute_values(net := simbench.get_simbench_net(name), profiles_instead_of_study_cases=True)
    return radialopt.load_case(net, profiles={key: table.iloc[::4] for key, table in year.items()}, hours=1)


def over_hours(case: radialopt.Case, count: int) -> radialopt.Case:
    """Made-up hours, no two alike: three classes of load that peak at different times, and the sun."""
    rng, day = np.random.default_rng(0), np.arange(count) * 2 * np.pi / 24
    season = 0.1 * np.cos(day / 365)
    lags = {"homes": 3.4, "works": 1.8, "shops": 2.3}
    factors = {
        name: (0.6 + 0.3 * np.sin(day - lag) + season) * rng.uniform(0.8, 1, count) for name, lag in lags.items()
    }
    if any(bus.generation_kw for bus in case.buses):
        factors["generation"] = np.maximum(0, -np.cos(day)) * (0.8 - 2 * season) * rng.uniform(0.2, 1, count)
    periods = [
        radialopt.Period(id=at, hours=1, factors={name: values[at] for name, values in factors.items()})
        for at in range(count)
    ]
    buses = [bus.replace(profile=[*lags][at % 3]) for at, bus in enumerate(case.buses)]
    return case.replace(buses=buses, periods=periods, synthetic=True)


def _with_loads(case: radialopt.Case, loads: np.ndarray) -> radialopt.Case:
    buses = [
        bus.model_copy(update={"p_kw": load.real, "q_kvar": load.imag})
        for bus, load in zip(case.buses, loads.tolist(), strict=True)
    ]
    return case.replace(buses=buses, synthetic=True)


def _loads(case: radialopt.Case) -> np.ndarray:
    return np.array([complex(bus.p_kw, bus.q_kvar) for bus in case.buses])


def _netted(case: radialopt.Case) -> radialopt.Case:
    """With generation as negative loads, where no periods set them apart."""
    if case.periods:
        return case
    generated = np.array([complex(bus.generation_kw, bus.generation_kvar) for bus in case.buses])
    bare = case.replace(buses=[bus.replace(generation_kw=0, generation_kvar=0) for bus in case.buses])
    return _with_loads(bare, _loads(case) - generated)


def rescaled(case: radialopt.Case, seed: int) -> radialopt.Case:
    """Each bus's load times its own factor from 0.7 to 1.3."""
    return _with_loads(case, _loads(case) * np.random.default_rng(seed).uniform(0.7, 1.3, len(case.buses)))


def with_generation_moved(case: radialopt.Case, seed: int) -> radialopt.Case:
    """Each bus that supplies active power trades it with a random other one that draws some."""
    case = _netted(case)
    loads = _loads(case)
    supplying, drawing = np.flatnonzero(loads.real < 0), np.flatnonzero(loads.real > 0)
    rng, count = np.random.default_rng(seed), min(len(supplying), len(drawing))
    one, other = rng.choice(supplying, count, replace=False), rng.choice(drawing, count, replace=False)
    loads.real[one], loads.real[other] = loads.real[other], loads.real[one]
    return _with_loads(case, loads)


def with_cables_to_buy(case: radialopt.Case, share: float = 0.75) -> radialopt.Case:
    """Each line may give way to one of two cables at made-up prices. Voltages may spread only a share of today's."""
    offers = ("185", 0.161, 0.117, 362, 110_000), ("240", 0.122, 0.112, 421, 130_000)
    fields = "name", "r_ohm_km", "x_ohm_km", "ampacity_a", "cost_per_km"
    cables = [radialopt.Conductor(**dict(zip(fields, offer, strict=True))) for offer in offers]
    case = radialopt.load_case(
        case, cables=cables, cable_kv=min(bus.voltage_kv or case.voltage_kv for bus in case.buses)
    )
    case = case.with_devices(loss_price=150)
    voltages, fed = radialopt.evaluate(case).voltages_pu, {bus.id for bus in case.buses if not bus.is_source}
    busbar = np.median([voltages[each.to_bus] for each in case.branches if each.from_bus not in fed])
    low, high = (busbar + share * (pick(voltages[bus] for bus in fed) - busbar) for pick in (min, max))
    limits = {"vmin_pu": low, "vmax_pu": 1.2} if busbar - low > high - busbar else {"vmin_pu": 0.8, "vmax_pu": high}
    return case.replace(buses=[bus.replace(**limits) if bus.id in fed else bus for bus in case.buses], synthetic=True)


def with_binding_limit(case: radialopt.Case, below_pu: float = 0.001) -> radialopt.Case:
    """The buses that generate in the optimum get an upper voltage limit under the highest of their voltages there."""
    best = radialopt.solve(case, time_limit=120)
    if best.plan is None:
        return case
    generating = {bus.id for bus in _netted(case).buses if bus.p_kw < 0 and not bus.is_source} | set(
        best.plan.generators
    )
    if not generating:
        raise SystemExit(f"{case.name} has no generation")
    limit = {"vmax_pu": max(best.voltages_pu[bus] for bus in generating) - below_pu}
    buses = [bus.model_copy(update=limit) if bus.id in generating else bus for bus in case.buses]
    return case.replace(buses=buses, synthetic=True)
