from functools import partial

import pytest

import radialopt
from radialopt import Branch, Bus, Case

FLAGS = ("--max-loading", "--vmin", "--vmax", "--max-feeders")
FORK = Case(
    name="fork",
    voltage_kv=10,
    buses=[Bus(id="s", is_source=True), Bus(id="load", p_kw=1000), Bus(id="panels", p_kw=-1000)],
    branches=[
        Branch(closed=True, id=bus, from_bus="s", to_bus=bus, r_ohm=2, x_ohm=1, ampacity_a=100)
        for bus in ("load", "panels")
    ],
)


@pytest.mark.parametrize("search", [radialopt.solve, partial(radialopt.pareto, against="switching")])
@pytest.mark.parametrize(
    ("limits", "flags"),
    [
        ({"max_loading": 0.3}, ["--max-loading"]),
        ({"max_loading": 0.58}, ["--max-loading"]),  # which no simple sum shows
        ({"vmin_pu": 0.99}, ["--vmin"]),
        ({"vmax_pu": 1.01}, ["--vmax"]),
        ({"vmin_pu": 1.05}, ["--vmin"]),  # at the source already
        ({"vmax_pu": 0.95}, ["--vmax"]),
        ({"max_feeders": 1}, ["--max-feeders"]),
        ({"max_loading": 0.3, "vmin_pu": 0.99, "vmax_pu": 1.01}, ["--max-loading", "--vmin", "--vmax"]),
    ],
)
def test_an_infeasible_case_names_the_flags_that_change_its_limits(limits, flags, search):
    result = search(FORK.with_limits(**limits))
    assert (result.status, [flag for flag in FLAGS if flag in result.message]) == ("infeasible", flags)
