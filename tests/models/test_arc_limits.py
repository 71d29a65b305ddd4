"""A written model states a source's limits and a cable's end currents, so its own optimum keeps them."""

import highspy
import pytest

import radialopt
from radialopt import Branch, Bus, Case

BUSES = [Bus(id="a", is_source=True), Bus(id="b", is_source=True), Bus(id="c", p_kw=1000, q_kvar=1000)]
NEAR = Branch(id="near", from_bus="a", to_bus="c", r_ohm=1, x_ohm=1)
FAR = Branch(id="far", from_bus="b", to_bus="c", r_ohm=3, x_ohm=1)
# At 11 kV the load takes 75 A. Half of this charging cuts that to 63 A in the series branch.
CABLE = NEAR.replace(b_us=6000, ampacity_a=70)


@pytest.mark.parametrize(
    ("source", "near"),
    [
        ({"max_supply_kw": 900}, NEAR),
        ({"max_supply_kvar": 0}, NEAR),
        ({"min_supply_kvar": -100}, NEAR.replace(b_us=12000)),
        ({}, CABLE),
        ({}, CABLE.replace(from_bus="c", to_bus="a", ratio=1.02)),
        ({}, NEAR.replace(b_us=-3000, ampacity_a=88)),  # a reactor: 83 A in series, and 91 A at the source's end
    ],
)
def test_a_limit_that_bars_the_shorter_feed(source, near, tmp_path):
    def case(source, near):
        return Case(
            name="two feeds", voltage_kv=11, buses=[BUSES[0].replace(**source), *BUSES[1:]], branches=[near, FAR]
        )

    assert radialopt.solve(case({}, near.replace(ampacity_a=None)), "enumerate").open == ("far",)
    truth = radialopt.solve(case(source, near), "enumerate")
    assert truth.open == ("near",)
    radialopt.build_model(case(source, near)).write(tmp_path / "model.lp")
    highs = highspy.Highs()
    highs.silent()
    highs.readModel(str(tmp_path / "model.lp"))
    highs.run()
    assert 0.99 * truth.objective < highs.getInfo().objective_function_value <= truth.objective * (1 + 1e-6)
