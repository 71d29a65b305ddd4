"""Notes on what a pandapower net holds that its case does not: data that is not read, and choices that are not open."""

import re
from collections.abc import Collection, Iterator
from typing import Any

from radialopt.cases.errors import some, unread_note
from radialopt.formats.pandapower.branches import is_ideal_and_closed
from radialopt.formats.pandapower.couplers import on_loops
from radialopt.formats.pandapower.net import MODELLED, Net
from radialopt.formats.pandapower.series import FOLLOWED, Series

# pandapower's own columns of the modelled tables. Those that are not read are labels, or serve its other studies.
_OWN_COLUMNS = re.compile(
    r"""name|type|zone|std_type|in_service|geo|coords|(from_|to_|hv_|lv_)?bus|element|et|closed|z_ohm|in_ka|df|parallel
    |vn(_hv|_lv)?_kv|(min_|max_)?(vm_pu|p_mw|q_mvar|e_mwh)|va_degree|scaling|sn_mva|controllable|slack(_weight)?
    |length_km|[rx]0?_ohm_per_km|c0?_nf_per_km|g0?_us_per_km|max_i_ka|max_loading_percent|alpha|endtemp_degree
    |temperature_degree_celsius|tdpf|vkr?0?_percent|pfe_kw|i0_percent|shift_degree|leakage_\w+_ratio_hv|vector_group
    |tap2?_(side|neutral|min|max|step_percent|step_degree|pos|changer_type|phase_shifter)|tap_dependent_impedance
    |(tap|step)_dependency_table|id_characteristic_table|mag0_(percent|rx)|si0_hv_partial|pt_percent|oltc|[rx]n_ohm
    |const_[zi](_[pq])?_percent|id_q_capability_characteristic|reactive_capability_curve|curve_style|current_source
    |k|rx(_min|_max)?|generator_type|max_ik_ka|kappa|lrc_pu|soc_percent|[pq][sz]_m(w|var)|(max_)?step|s_sc_m(in|ax)_mva
    |r0x0_m(in|ax)|x0x_m(in|ax)|xdss_pu|rdss_ohm|cos_phi|pg_percent|power_station_(trafo|unit)""",
    re.VERBOSE,
)
_OWN_ENTRIES = {"name", "f_hz", "sn_mva", "version", "format_version", "converged", "OPF_converged", "std_types"}
_OWN_ENTRIES |= {"user_pf_options", "bus_geodata", "line_geodata"}
_FOLLOWED_OPTIONS = {
    *("trafo_model", "switch_rx_ratio", "enforce_p_lims", "enforce_q_lims", "neglect_open_switch_branches"),
    *("calculate_voltage_angles", "voltage_depend_loads", "consider_line_temperature"),
}
# These steer the search for a solution, or concern elements that are refused.
_IDLE_OPTIONS = {
    *("algorithm", "init", "init_vm_pu", "init_va_degree", "init_results", "max_iteration", "tolerance_mva", "numba"),
    *("lightsim2grid", "recycle", "v_debug", "check_connectivity", "use_umfpack", "permc_spec", "only_v_results"),
    *("delta", "delta_q", "trafo3w_losses", "copy_constraints_to_ppc", "tdpf_delay_s", "tdpf_update_r_theta"),
}
_DEFAULT_OPTIONS = {
    **{"ac": True, "mode": "pf", "trafo_loading": "current"},
    **dict.fromkeys(("run_control", "distributed_slack", "tdpf"), False),
}


def unread_notes(net: Net) -> Iterator[str]:
    options = [
        f"{name} = {str(value)[:40]}"
        for name in net.options
        if name not in _FOLLOWED_OPTIONS | _IDLE_OPTIONS
        if str(value := net.options[name]) != str(_DEFAULT_OPTIONS.get(name))
    ]
    if options:
        yield f"Of the net's user_pf_options, these are not followed: {some(options, 40)}."
    if running := [str(controller.index) for controller in net.in_service("controller")]:
        yield f"The controller {some(running)} is not run: taps and set points stay as they are."
    yield from unread_note("table", _unread_tables(net))
    left_out = []
    for table, elements in net.tables.items():
        if table in MODELLED:
            columns = next((element.cells for element in elements.values()), {})
            foreign = (column for column in columns if not _OWN_COLUMNS.fullmatch(str(column)))
            given = (name for name in foreign if any(each.get(name) not in (None, "") for each in elements.values()))
            yield from unread_note("column", given, f"table {table}")
        if table != "line" and (unused := [str(each.index) for each in elements.values() if not each.in_service]):
            left_out.append(f"{table} {some(unused)}" + " with all that is on it" * (table == "bus"))
    if left_out:
        yield f"Out of service, and left out: {'; '.join(left_out)}."
    yield from _supply_notes(net)
    if net.series:
        yield from _series_notes(net, net.series)


def _series_notes(net: Net, series: Series) -> Iterator[str]:
    yield from series.notes
    for table, columns in FOLLOWED.items():
        for column in columns[:2]:
            steady = [
                str(each.index)
                for each in net.in_service(table)
                if each.get(column) and all(series.of(table, name, each.index) is None for name in (column, "scaling"))
            ]
            if steady:
                yield f"The {column} of {table} {some(steady)} has no series, so it is the net's in every period."


def _unread_tables(net: Net) -> Iterator[str]:
    for name, value in net.settings.items():
        if name in MODELLED or name in _OWN_ENTRIES or name == "controller" or str(name).startswith(("res_", "_")):
            continue
        if net.series and name in ("profiles", "loadcases"):  # SimBench's, from which the series are made
            continue
        if name in ("poly_cost", "pwl_cost") and name in net.tables:  # at one price, the least loss is the least cost
            prices = {str({**each.cells, "element": None}) for each in net[name].values()}
            is_unread = len(prices) > 1 or any(each.get("et") != "ext_grid" for each in net[name].values())
        elif name in net.tables:
            is_unread = any(net.in_service(name))
        else:
            is_unread = isinstance(value, dict | list) and bool(value)
        if is_unread:
            yield name


def _supply_notes(net: Net) -> Iterator[str]:
    for column in ("p_mw", "q_mvar"):
        load = sum(each.number(column) * each.number("scaling", 1.0) for each in net.in_service("load"))
        short = [
            f"{table} {each.index}"
            for table in ("ext_grid", "gen")
            for each in net.in_service(table)
            if isinstance(most := each.get(f"max_{column}"), int | float) and 0 < most < load
        ]
        if short:
            yield f"The max_{column} of {some(short)} is below the whole load, but was not read as a limit."
    units = (each for table in ("sgen", "storage", "load") for each in net.in_service(table))
    if held := [f"{each.table} {each.index}" for each in units if each.flag("controllable", False)]:
        yield f"The controllable {some(held)} is held at its {'given' if net.series else 'present'} power."


def frozen_notes(net: Net, live: Collection[Any], sources: Collection[Any]) -> Iterator[str]:
    """The choices that only `--switchable all` opens. A line or switch on no loop is no choice."""
    switched = {(each.get("et"), each.get("element")) for each in net["switch"].values()}
    opened = {(each.get("et"), each.get("element")) for each in net["switch"].values() if not each.flag("closed", True)}
    supply = next(iter(sources))
    kinds: dict[str, dict[str, tuple[Any, Any]]] = {"unused": {}, "unswitched": {}, "couplers": {}}
    closed, ties = set(), []
    for table, columns in (
        ("line", ("from_bus", "to_bus")),
        ("trafo", ("hv_bus", "lv_bus")),
        ("switch", ("bus", "element")),
    ):
        for each in net[table].values():
            near, far = (supply if end in sources else end for end in map(each.get, columns))
            is_link = each.get("et") == "b" if table == "switch" else table == "line" or each.in_service
            if not (is_link and near in live and far in live):
                continue
            name = f"{table}{each.index}"
            if each.in_service and each.flag("closed", True) and (table[0], each.index) not in opened:
                closed.add(frozenset((near, far)))  # closed links in parallel work as one, and make no loop
            else:
                ties.append((near, far))
            if table == "line" and net["switch"] and not (each.in_service and ("l", each.index) in switched):
                kinds["unswitched" if each.in_service else "unused"][name] = near, far
            elif table == "switch" and is_ideal_and_closed(each):
                kinds["couplers"][name] = near, far
    if kinds["unused"]:
        yield f"Lines out of service were left out: {some(kinds['unused'], 40)}; --switchable all makes them ties."
    if not (kinds["unswitched"] or kinds["couplers"]):
        return
    looping = on_loops([*((*pair, *pair)[:2] for pair in closed), *ties])
    for kind, subject in (("unswitched", "Lines without a switch"), ("couplers", "Closed bus-bus switches")):
        if names := [name for name, ends in kinds[kind].items() if frozenset(ends) in looping]:
            yield f"{subject} stay closed, though they lie on a loop: {some(names, 40)}; --switchable all frees them."
