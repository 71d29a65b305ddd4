"""What a pandapower net holds beside its load flow: refused where it could change the answer, and else let by."""

import re
from collections.abc import Iterator, Mapping
from numbers import Number
from typing import Any

import numpy as np

from radialopt.cases.errors import some, unread_note
from radialopt.formats.pandapower.net import MODELLED, Element, Net
from radialopt.formats.pandapower.series import FOLLOWED, Series
from radialopt.formats.tables.cells import hold_data

# Any other table with one of these columns is an element in the load flow.
_TERMINALS = {"bus", "from_bus", "hv_bus", "bus_dc", "from_bus_dc"}
# Names, comments and places, in any table; then the metadata of SimBench and of pandapower's own networks.
_LABELS = re.compile(
    r"""(\w*_)?(name|id|uuid|label|comment|description)s?|notes?|remarks?|type|zone|std_type|geo(metry|data)?|coords
    |lat(itude)?|lon(gitude)?|res_\w+|subnet|voltlvl|substation|phys_type|dist_gas_m|cost_gas_conn_eur""",
    re.VERBOSE | re.IGNORECASE,
)
_POWER = r"bus|(min_|max_)?(p_mw|q_mvar)|scaling|sn_mva|controllable|profile"
_CURVE = "id_q_capability_characteristic|reactive_capability_curve|curve_style"
# pandapower's own columns. Those that are not read serve its other studies, such as short circuits.
_OWN_COLUMNS = {
    "bus": "vn_kv|(min|max)_vm_pu|[xy]",
    "load": rf"{_POWER}|const_[zi](_[pq])?_percent|cos_phi|mode",
    "sgen": rf"{_POWER}|{_CURVE}|current_source|k|rx|generator_type|max_ik_ka|kappa|lrc_pu|cos_phi|mode|slack_weight",
    "storage": rf"{_POWER}|(min|max)_e_mwh|soc_percent|efficiency_percent|self-discharge_percent_per_day",
    "gen": rf"""{_POWER}|{_CURVE}|(min_|max_)?vm_pu|va_degree|slack(_weight)?|vn_kv|xdss_pu|rdss_ohm|cos_phi|pg_percent
        |power_station_trafo""",
    "ext_grid": r"""bus|vm_pu|va_degree|slack_weight|controllable|(min|max)_(p_mw|q_mvar)|s_sc_m(in|ax)_mva
        |(rx|r0x0|x0x)_m(in|ax)|p_disp_mw|q_disp_mvar|profile""",
    "ward": "bus|[pq][sz]_m(w|var)",
    "shunt": "bus|p_mw|q_mvar|vn_kv|(max_)?step|step_dependency_table|id_characteristic_table",
    "switch": "bus|element|et|closed|z_ohm|in_ka",
    "line": r"""(from|to)_bus|length_km|[rx]0?_ohm_per_km|c0?_nf_per_km|g0?_us_per_km|max_i_ka|max_loading_percent|df
        |parallel|alpha|(temperature|air_temperature)_degree_celsius|endtemp_degree|tdpf|wind_(speed_m_per_s|angle_degree)
        |conductor_outer_diameter_m|solar_(radiation_w_per_sq_m|absorptivity)|emissivity|r_theta_kelvin_per_mw
        |mc_joule_per_m_k|q_mm2""",
    "trafo": r"""[hl]v_bus|sn_mva|vn_[hl]v_kv|vkr?0?_percent|pfe_kw|i0_percent|shift_degree|df|parallel
        |tap2?_(side|neutral|min|max|step_percent|step_degree|pos|changer_type|phase_shifter)|tap_dependent_impedance
        |tap_dependency_table|id_characteristic_table|vkr?_percent_characteristic|leakage_\w+_ratio_hv|vector_group
        |mag0_(percent|rx)|si0_hv_partial|pt_percent|oltc|[rx]n_ohm|power_station_unit|auto[Tt]ap([Ss]ide|[Ss]etp)?
        |max_loading_percent""",
}
# An element that uses a characteristic is refused itself.
_OWN_ENTRIES = re.compile(
    r"""f_hz|sn_mva|(format_)?version|(OPF_)?converged|std_types|user_pf_options|\w+_geodata|measurement|group|protection
    |output_writer|(\w+_)?characteristic(_table|_spline)?|q_capability_curve_table|(poly|pwl)_cost|controller|_.*""",
    re.VERBOSE,
)
_FIGURE = re.compile(
    r"[-+]?\d*[.,]?\d+(e[-+]?\d+)?\s*(%|[kM]?(A|V|W|VA|var))?|true|false|yes|no|on|off|open|closed", re.I
)
_FOLLOWED_OPTIONS = {
    *("trafo_model", "switch_rx_ratio", "enforce_p_lims", "enforce_q_lims", "neglect_open_switch_branches"),
    *("calculate_voltage_angles", "voltage_depend_loads", "consider_line_temperature"),
}
# These steer the search for a solution, or concern what is refused on its own.
_IDLE_OPTIONS = {
    *("algorithm", "init", "init_vm_pu", "init_va_degree", "init_results", "max_iteration", "tolerance_mva", "numba"),
    *("lightsim2grid", "recycle", "v_debug", "check_connectivity", "use_umfpack", "permc_spec", "only_v_results"),
    *("delta", "delta_q", "trafo3w_losses", "copy_constraints_to_ppc", "tdpf_delay_s", "tdpf_update_r_theta"),
    "run_control",
}
_DEFAULT_OPTIONS = {"ac": True, "mode": "pf", "trafo_loading": "current", "distributed_slack": False, "tdpf": False}


def refuse_unread(net: Net) -> None:
    for name, value in net.options.items():
        if name not in _FOLLOWED_OPTIONS | _IDLE_OPTIONS and str(value) != str(_DEFAULT_OPTIONS.get(name)):
            cause = f"the option {name} = {str(value)[:40]} of user_pf_options is not followed; remove it"
            net.refusals.add(f"user_pf_options.{name}", cause)
    if running := [str(controller.index) for controller in net.in_service("controller")]:
        way = (
            "to hold taps and set points where it puts them, run runpp with run_control=True and take it out of service"
        )
        net.refusals.add("controller", f"the controller {some(running)} is in service, but is not run here; {way}")
    for name, value in net.settings.items():
        if name in MODELLED:
            _refuse_columns(net, name)
        elif not (_OWN_ENTRIES.fullmatch(name := str(name)) or _LABELS.fullmatch(name)):
            _refuse_entry(net, name, value)
    for table in ("sgen", "storage", "load", "ext_grid"):
        if free := [str(each.index) for each in net.in_service(table) if _is_free(each)]:
            cause = f"{table} {some(free)} is controllable, but is not dispatched here; set it as it is to run"
            net.refusals.add(f"{table}.controllable", cause)
    _refuse_prices(net)


def _is_free(element: Element) -> bool:
    """With no range, the flag says nothing: pandapower sets it where it was empty, whenever a row is added."""
    if not element.flag("controllable", False):
        return False
    ranges = (element.bounds("p_mw"), element.bounds("q_mvar"))
    return element.table == "ext_grid" or any(low < high and np.isfinite([low, high]).any() for low, high in ranges)


def _has_figures(value: Any) -> bool:
    """Whether it holds numbers or flags, also as text."""
    if isinstance(value, str):
        return bool(_FIGURE.fullmatch(value.strip()[:100]))
    if isinstance(value, Number | np.bool_):
        return bool(value == value)
    if isinstance(value, Mapping) and value.get("_class") == "DataFrame":  # one that is saved by columns
        return '":{"' in str(value.get("_object"))
    return hasattr(value, "__len__") and bool(np.size(value) if hasattr(value, "shape") else len(value))


def _refuse_columns(net: Net, table: str) -> None:
    elements, own = net[table].values(), re.compile(_OWN_COLUMNS[table], re.VERBOSE)
    texts = []
    for column in next((element.cells for element in elements), ()):
        if (
            own.fullmatch(str(column))
            or _LABELS.fullmatch(str(column))
            or (column == "in_service" and table != "switch")
        ):
            continue
        cells = [each.cells.get(column) for each in elements]
        if any(map(_has_figures, cells)) or hold_data(cell for cell in cells if isinstance(cell, str)):
            cause = f"the column {column} of table {table} is not read; put what it says into pandapower's own columns"
            net.refusals.add(f"{table}.{column}", cause)
        elif any(each.get(column) for each in elements):
            texts.append(column)
    net.notes += unread_note("column", texts, f"text in table {table}")


def _refuse_entry(net: Net, name: str, value: Any) -> None:
    # A bare name that a column has too would drop that column.
    word = f"net.{name}" if any(re.fullmatch(own, name, re.VERBOSE | re.I) for own in _OWN_COLUMNS.values()) else name
    elements = list(net.in_service(name))
    if name in ("profiles", "loadcases") and (net.is_simbench or net.series):
        return
    if elements and elements[0].cells.keys() & _TERMINALS:
        cause = "this kind of element is not modelled; take it out of service, or replace it"
        net.refusals.add(word, f"{name} {some(str(each.index) for each in elements)}: {cause}")
    elif any(
        map(_has_figures, (c for each in elements for c in each.cells.values()) if name in net.tables else [value])
    ):
        way = (
            "give time series to load_case as profiles" if name == "profiles" else "put it into pandapower's own tables"
        )
        net.refusals.add(word, f"the {'table' if name in net.tables else 'entry'} {name} is not read; {way}")


def _refuse_prices(net: Net) -> None:
    """At one price for all sources, the least loss is the least cost. Other elements' costs are constants."""
    prices = {(table, each.index): "" for table in ("ext_grid", "gen") for each in net.in_service(table)}
    tables = []
    for table in ("poly_cost", "pwl_cost"):
        for cost in net[table].values():
            if (source := (cost.get("et"), cost.get("element"))) in prices:
                prices[source] += str({**cost.cells, "element": 0, "et": 0, "cp0_eur": 0, "cq0_eur": 0})
                tables.append(table)
    for table in tables if len(set(prices.values())) > 1 else ():
        net.refusals.add(
            table, f"the sources' prices in {table} differ, but only the loss counts here; make them equal"
        )


def unread_notes(net: Net) -> Iterator[str]:
    """On what the net itself says has no part in its load flow."""
    left_out = [
        f"{table} {some(unused)}" + " with all that is on it" * (table == "bus")
        for table, elements in net.tables.items()
        if table != "line" and (unused := [str(each.index) for each in elements.values() if not each.in_service])
    ]
    if left_out:
        yield f"Out of service, and left out: {'; '.join(left_out)}."
    if net.series:
        yield from _series_notes(net, net.series)


def _series_notes(net: Net, series: Series) -> Iterator[str]:
    yield from series.notes
    for table, columns in FOLLOWED.items():
        for column in (column for column in columns if column not in ("scaling", "vm_pu")):
            steady = [
                str(each.index)
                for each in net.in_service(table)
                if each.get(column) and all(series.of(table, name, each.index) is None for name in (column, "scaling"))
            ]
            if steady:
                yield f"The {column} of {table} {some(steady)} has no series, so it is the net's in every period."
