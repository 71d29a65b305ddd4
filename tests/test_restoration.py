"""`restore`, against known values, a brute force of its definition, and pandapower's load flow."""

import csv
import math
import random
from itertools import product

import pytest
from command_line import AWKWARD, ring, run, saved

from radialopt import (
    Branch,
    Bus,
    Case,
    InputError,
    Limits,
    Outages,
    Period,
    Plan,
    apply_plan,
    bench,
    check,
    load_case,
    load_result,
    restore,
    solve,
)
from radialopt.studies.bench import tables

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")
KV = 11


def figures(result):
    return tuple(result.terms[term] for term in ("unserved", "operations", "loss"))


@pytest.mark.parametrize(
    ("fault", "right"), [(1, (3715, 0, 0)), (2, (1280, 7, 168.160)), (6, (0, 1, 163.285)), (22, (0, 5, 255.242))]
)
def test_the_outages_of_baran33(fault, right):
    result = restore("baran33", fault=[fault])
    assert result.status == "optimal"
    assert figures(result) == pytest.approx(right, abs=5e-4)
    assert len(result.sequence) == right[1]


def random_outage(seed):
    """A case, and the overrides that strike it."""
    rng = random.Random(seed)

    def sometimes(chance, value, otherwise=0):
        return value if rng.random() < chance else otherwise

    sources, count, generating = rng.choice([1, 2]), rng.randint(6, 8), rng.choice([0, 0.4])
    buses = [
        Bus(id=at, is_source=True, capacity_kva=sometimes(0.3, rng.uniform(1000, 3000), None)) for at in range(sources)
    ]
    buses += [
        Bus(
            id=at, p_kw=sometimes(0.85, rng.uniform(100, 900)), q_kvar=rng.uniform(-50, 400),
            priority=sometimes(0.4, rng.choice([0, 0.5, 10]), 1), profile=rng.choice(["load", "shops"]),
            generation_kw=sometimes(generating, rng.uniform(200, 1500)),
            shunt_kvar=sometimes(0.15, rng.uniform(-600, 100)),
        )
        for at in range(sources, count)
    ]  # fmt: skip
    tree = [(rng.randrange(max(0, at - 3), at), at) for at in range(sources, count)]
    ends = tree + [rng.sample(range(count), 2) for _ in range(rng.randint(2, 4))]
    branches = [
        Branch(
            id=f"b{at}", from_bus=near, to_bus=far, r_ohm=rng.uniform(0.2, 2), x_ohm=rng.uniform(0, 2),
            ampacity_a=sometimes(0.4, rng.uniform(30, 150), None), closed=at < len(tree),
            switchable=rng.random() > 0.15,
        )
        for at, (near, far) in enumerate(ends)
    ]  # fmt: skip
    profiles = sorted({"generation", *(bus.profile for bus in buses)})
    periods = [
        Period(id=at, hours=hours, factors={name: rng.uniform(0.2, 1.2) for name in profiles})
        for at, hours in enumerate(sometimes(0.4, [5, 2, 0], []))
    ]
    limits = Limits(vmin_pu=rng.uniform(0.92, 0.98), vmax_pu=rng.uniform(1.002, 1.05))
    case = Case(name="outage", voltage_kv=KV, buses=buses, branches=branches, periods=periods, limits=limits)
    ids = [branch.id for branch in branches]
    return case, {
        "fault": sorted({rng.choice(ids[: len(tree)]), *sometimes(0.3, [rng.choice(ids)], [])}),
        "lock": sometimes(0.3, [rng.choice(ids)], None),
        "max_switching": sometimes(0.3, rng.randint(0, 4), None),
    }


class Definition:
    """What a restoration is, in ohms and volts, with none of the package's own calculations."""

    def __init__(self, case, fault, lock, max_switching):
        self.case, self.most = case, math.inf if max_switching is None else max_switching
        self.sources = {bus.id for bus in case.buses if bus.is_source}
        held = [each for each in case.branches if not each.switchable or each.id in (lock or ())]
        fixed = [each for each in held if each.closed]
        self.zone = {end for each in fixed if each.id in fault for end in (each.from_bus, each.to_bus)} - self.sources
        for each in fixed * len(fixed):
            if self.zone & (ends := {each.from_bus, each.to_bus}):
                self.zone |= ends - self.sources
        out = {*fault, *(each.id for each in fixed if self.zone & {each.from_bus, each.to_bus})}
        self.today = {each.id for each in case.branches if each.closed} - out
        self.free = [each.id for each in case.branches if each not in held and each.id not in out]

    def feeds(self, closed):
        """Each live bus with the branch and the bus that feed it. None if a live loop is closed."""
        feeds, live = dict.fromkeys(self.sources, (None, None)), list(self.sources)
        for bus in live:
            for each in self.case.branches:
                if each.id in closed and bus in (each.from_bus, each.to_bus) and each is not feeds[bus][0]:
                    if (other := each.to_bus if bus == each.from_bus else each.from_bus) in feeds:
                        return None
                    feeds[other] = each, bus
                    live.append(other)
        return feeds

    def loss(self, feeds):
        """None if a limit is broken."""
        buses, limits, total = {bus.id: bus for bus in self.case.buses}, self.case.limits, 0.0
        for period in self.case.periods or [Period(id="only", hours=1)]:
            volts = dict.fromkeys(feeds, complex(KV))
            for _ in range(200):
                flow, before = {}, dict(volts)
                for name, kv in volts.items():
                    bus = buses[name]
                    kva = complex(bus.p_kw, bus.q_kvar) * period.factors.get(bus.profile, 1)
                    kva += 1j * bus.shunt_kvar * abs(kv / KV) ** 2
                    flow[name] = ((kva - bus.generation_kw * period.factors.get("generation", 1)) / kv).conjugate()
                fed = [(name, *feed) for name, feed in feeds.items() if feed[0]]
                for name, _, parent in reversed(fed):
                    flow[parent] += flow[name]
                for name, branch, parent in fed:
                    volts[name] = volts[parent] - complex(branch.r_ohm, branch.x_ohm) * flow[name] / 1000
                if max(abs(volts[name] - before[name]) for name in volts) < 1e-10:
                    break
            if (
                not all(limits.vmin_pu <= abs(kv) / KV <= limits.vmax_pu for kv in volts.values())
                or any(abs(flow[name]) / math.sqrt(3) > (branch.ampacity_a or math.inf) for name, branch, _ in fed)
                or any(abs(flow[name]) * KV > (buses[name].capacity_kva or math.inf) for name in self.sources)
            ):
                return None
            total += period.hours * sum(branch.r_ohm * abs(flow[name]) ** 2 / 1000 for name, branch, _ in fed)
        return total

    def unserved(self, feeds):
        return round(sum(bus.priority * bus.p_kw for bus in self.case.buses if bus.id not in feeds), 6)

    def safe_loss(self, closed):
        feeds = self.feeds(closed)
        return None if feeds is None or self.zone & feeds.keys() else self.loss(feeds)

    def best(self):
        plans, best = [], None
        for flips in product([False, True], repeat=len(self.free)):
            closed = self.today ^ {name for name, flip in zip(self.free, flips, strict=True) if flip}
            if sum(flips) <= self.most and (feeds := self.feeds(closed)):
                plans.append(((self.unserved(feeds), sum(flips)), closed))
        for rank, closed in sorted(plans, key=lambda plan: plan[0]):
            if best and rank > best[:2]:
                break
            if (loss := self.safe_loss(closed)) is not None:
                best = min(best or (math.inf,), (*rank, loss))
        return best


def assert_safe_sequence(definition, result):
    """Once the fault is cut off it stays so, and once the limits hold they go on holding."""
    closed = set(definition.today)
    is_safe = definition.safe_loss(closed) is not None
    is_warned = any("No order of these operations" in note for note in result.notes)
    for step in result.sequence:
        assert (step.branch in closed) == (step.action == "open")
        closed ^= {step.branch}
        feeds = definition.feeds(closed)
        assert feeds is not None
        if definition.zone & feeds.keys():
            assert step.action == "open" and not is_safe
            continue
        assert step.unserved == pytest.approx(definition.unserved(feeds), abs=1e-5)
        was_safe, is_safe = is_safe, definition.loss(feeds) is not None
        assert is_safe or not was_safe or is_warned
    assert is_safe
    assert set(result.dead_buses) == {bus.id for bus in definition.case.buses} - definition.feeds(closed).keys()
    assert closed & set(definition.free) == set(result.plan.closed) & set(definition.free)


def assert_as_defined(seed, **settings):
    case, overrides = random_outage(seed)
    definition, result = Definition(case, **overrides), restore(case, gap=1e-6, **overrides, **settings)
    best = definition.best()
    assert result.status == ("optimal" if best else "infeasible")
    if best:
        assert figures(result) == pytest.approx(best, rel=1e-5, abs=1e-6)
        assert_safe_sequence(definition, result)
    return result


@pytest.mark.parametrize("seed", range(60))
def test_it_agrees_with_a_brute_force(seed):
    assert_as_defined(seed, options={"formulation": "growth", "start": "none"} if seed % 3 else None)


@pytest.mark.parametrize(("method", "seed"), [("milp", 0), ("enumerate", 1), ("enumerate", 2)])
def test_other_methods_agree_too(method, seed):
    assert_as_defined(seed, method=method)


def test_a_long_sequence_keeps_the_limits_at_every_step():
    case, result = load_case("baran33"), restore("baran33", fault=[22])
    scaled = (KV / case.voltage_kv) ** 2
    branches = [each.replace(r_ohm=each.r_ohm * scaled, x_ohm=each.x_ohm * scaled) for each in case.branches]
    assert not any("No order" in note for note in result.notes)
    assert_safe_sequence(Definition(case.replace(voltage_kv=KV, branches=branches), ["22"], None, None), result)


@pytest.mark.parametrize(("seed", "has_order"), [(296, True), (372, True), (846, False)])
def test_dead_areas_that_need_each_other_are_joined_first_or_a_note_warns(seed, has_order):
    assert any("No order" in note for note in assert_as_defined(seed).notes) != has_order


def test_a_run_out_of_time_claims_no_proof():
    result = restore("baran33", fault=[2], time_limit=0)
    assert (result.status, result.message[:21]) == ("feasible", "the time limit passed")


def test_each_outage_as_a_table_a_picture_a_report_and_a_saved_answer(capfd, tmp_path):
    case = ring(AWKWARD, limits=Limits(vmin_pu=0.98))
    folder, files = saved(case, tmp_path), {name: tmp_path / f"out.{name}" for name in ("csv", "svg", "html", "json")}
    words = "--out", files["csv"], "--plot", files["svg"], "--report", files["html"]
    outcome = run(capfd, "restore", folder, "--each", *words)
    assert outcome.status == 0 and "4 of 4 outages proven" in outcome.out and "[red]" in outcome.out
    rows = list(csv.DictReader(files["csv"].read_text(encoding="utf-8-sig").splitlines()))
    assert {row["fault"] for row in rows} == {AWKWARD[0], "'=1+1", "$x$", "[red]"}
    assert not any(cell.startswith("=") for row in rows for cell in row.values())
    right = [Definition(case, [name], None, None).best()[0] for name in AWKWARD[:4]]
    assert [float(row["unserved"]) for row in rows] == pytest.approx(sorted(right, reverse=True)) and max(right)
    page = files["html"].read_text(encoding="utf-8")
    assert "Outages, worst first" in page and "<script>" not in page + files["svg"].read_text(encoding="utf-8")

    assert run(capfd, "restore", folder, "--each", "--out", files["json"]).status == 0
    study = load_result(files["json"])
    assert isinstance(study, Outages) and study.status == "optimal"
    assert [each.objective for each in study.outages] == [float(row["unserved"]) for row in rows]


def test_each_outage_beside_a_standing_fault_and_out_of_time():
    study = restore(ring(), each=True, fault=["c"])
    assert [(each.fault, each.objective) for each in study.outages] == [
        (("c", "s"), 1200), (("c", "a"), 1000), (("c", "b"), 600)
    ]  # fmt: skip
    late = restore(ring(), each=True, time_limit=0)
    assert {late.status, *(each.status for each in late.outages)} == {"unknown"}


@pytest.mark.parametrize(
    ("opened", "claim", "findings", "words"),
    [
        ("6,34,35,36,37", "0", (), "optimal"),
        ("6,9,14,32,37", "0", ("suboptimal",), "it takes 7 operations, and 1 can serve as much"),
        ("6,33,34,36,37", "0", ("suboptimal",), "as few operations can lose 163.2"),
        ("6,33,34,35,36,37", "1075", ("suboptimal",), "1,075"),
    ],
)
def test_check_judges_all_three_stages(opened, claim, findings, words):
    checked = check("baran33", open=opened.split(","), claim=claim, fault=[6])
    assert (checked.findings, checked.status) == (findings, "feasible" if findings else "optimal")
    assert words in " ".join(checked.explanation)


def test_bench_tells_restorations_apart_by_their_operations():
    def roundabout(problem):
        return Plan(closed=[at for at in range(1, 38) if at not in (6, 9, 14, 32, 37)])

    def idle(problem):
        return Plan(closed=[at for at in range(1, 33) if at != 6])

    campaign = bench("baran33", ["exact", roundabout, idle], fault=[6], seeds=1, workers=1, progress=False)
    (reference,) = campaign.references
    assert (reference.value, reference.operations) == (0, 1)
    assert [(row.objective, row.operations) for row in campaign.runs] == [(0, 1), (0, 7), (pytest.approx(1075), 0)]
    assert tables.quality_listing(campaign, reference).rows[2][2] == "1,075.00 kW"
    assert [row[1:] for row in tables.operations_listing(campaign, reference).rows] == [
        ("1/1", "1", "1", "1", "1/1"), ("1/1", "7", "7", "7", "0/1"), ("0/1", "", "", "", "0/1")
    ]  # fmt: skip
    assert "unserved load alone" in tables.settings_words(campaign)
    assert ",objective,operations," in tables.runs_csv(campaign) and "With as few" in tables.latex_table(campaign)


def test_an_outage_that_cuts_buses_off_names_restore():
    with pytest.raises(InputError, match=r"radialopt restore with --fault 1$"):
        solve("baran33", out_of_service=[1])


@pytest.fixture(scope="module")
def pp():
    return pytest.importorskip("pandapower")


@pytest.fixture(scope="module")
def net(pp):
    """Two transformers in parallel, each too small for all the load, and a ring with a spur that has no switch."""
    net = pp.create_empty_network()
    high, bar = pp.create_bus(net, 110, name="Grid"), pp.create_bus(net, 20, name="Bar")
    pp.create_ext_grid(net, high)
    for name in ("North", "South"):
        pp.create_transformer(net, high, bar, "25 MVA 110/20 kV", name=name)
    buses = [pp.create_bus(net, 20, name=name) for name in ("Mill", "Farm", "School", "Dairy", "Quarry")]
    for bus, mw in zip([bar, *buses], (20.5, 1.5, 1.2, 1.0, 0.8, 0.6), strict=True):
        pp.create_load(net, bus, mw, mw / 4)
    pp.create_sgen(net, buses[4], 0.2)
    ends = [*zip([bar, *buses[:4]], [*buses[:4], bar], strict=True), (buses[1], buses[4])]
    for at, (near, far) in enumerate(ends):
        line = pp.create_line(net, near, far, 1.5, "NA2XS2Y 1x185 RM/25 12/20 kV", name=f"Cable {at}")
        for bus in (near, far) if at < 5 else ():
            pp.create_switch(net, bus, line, "l", closed=(at, bus) != (3, far), name=f"Switch {at}/{bus}")
    return net


def test_each_restoration_of_a_net_is_what_runpp_finds(pp, net):
    outages = {each.fault[-1]: each for each in restore(net, each=True).outages}
    assert outages.keys() == {"trafo0", "trafo1", "line0", "line1", "line2", "line4", "line5"}
    for name, result in outages.items():
        switched = apply_plan(net, result)
        pp.runpp(switched, numba=False, tolerance_mva=1e-9)
        lost_kw = 1e3 * (switched.res_line.pl_mw.sum() + switched.res_trafo.pl_mw.sum())
        unserved_kw = 1e3 * (net.load.p_mw.sum() - switched.res_load.p_mw.sum())
        assert result.status == "optimal"
        assert (result.loss_kw, result.objective) == pytest.approx((lost_kw, unserved_kw), rel=1e-6, abs=1e-6)
        assert set(result.dead_buses) == {str(bus) for bus in net.bus.index[switched.res_bus.vm_pu.isna()]}
        assert max(switched.res_trafo.loading_percent.max(), switched.res_line.loading_percent.max()) <= 100
        assert switched.trafo.in_service.tolist() == [name != "trafo0", name != "trafo1"]
        changed = {f"switch{index}" for index in net.switch.index[net.switch.closed != switched.switch.closed]}
        assert changed == {switch for step in result.sequence for switch in step.switches}
    assert 0 < outages["trafo0"].objective < 5100
    assert outages["line5"].objective == pytest.approx(1800)


def test_answers_on_a_net_have_its_own_names(capfd, tmp_path, pp, net):
    pp.to_json(net, file := str(tmp_path / "net.json"))
    out = run(capfd, "restore", file, "--fault", "line5").out
    assert all(name in out for name in ("Cable 5", "Farm", "Quarry", "Switch 3/5"))
    assert "North" in run(capfd, "restore", file, "--fault", "trafo0").out
