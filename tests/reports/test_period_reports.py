import numpy as np
import pytest
from command_line import AWKWARD, ring, run, saved
from matplotlib.figure import Figure
from matplotlib.patches import StepPatch
from over_periods import with_periods

import radialopt
from radialopt import Cost, InputError
from radialopt.reports.result_facts import result_facts
from radialopt.reports.result_listings import result_listings


def steps(ax):
    return {patch.get_label(): patch.get_data() for patch in ax.patches if isinstance(patch, StepPatch)}


def test_period_ids_stay_text_in_every_output(capfd, tmp_path):
    case = with_periods(ring(), len(AWKWARD))
    case = case.replace(periods=[period.replace(id=name) for period, name in zip(case.periods, AWKWARD, strict=True)])
    files = "--plot", tmp_path / "all.png", "--report", tmp_path / "day.html"
    shown = run(capfd, "evaluate", saved(case, tmp_path), "--open", "b", "--vmin", "0.995", *files)
    page = (tmp_path / "day.html").read_text()
    assert (shown.status, [name for name in AWKWARD if name not in shown.out]) == (0, [])
    assert ("kWh of loss" in shown.out, "Over time" in page, "<script>" in page) == (True, True, False)


def test_the_facts_name_the_period_of_each_extreme():
    case = with_periods(ring(cost=Cost(currency="EUR", energy_price_per_kwh=0.1)), 6)
    result = radialopt.evaluate(case)
    facts, lowest = dict(result_facts(case, result)), min(result.periods, key=lambda period: period.vmin_pu)
    assert facts["Lowest voltage"] == f"{lowest.vmin_pu:.4f} pu at bus {lowest.vmin_bus} in period {lowest.id}"
    assert facts["Energy lost"] == f"{sum(period.hours * period.loss_kw for period in result.periods):,.2f} kWh"
    assert facts["Objective"].endswith("EUR")
    assert " % on branch " in facts["Highest loading"]


def test_many_periods_and_violations_make_short_tables():
    for count, most_rows in ((24, 24), (500, 9)):
        case = with_periods(ring(), count).with_limits(vmin_pu=0.999)
        broken, periods = result_listings(case, radialopt.evaluate(case))
        assert (len(broken.rows) <= 4, len(periods.rows) <= most_rows) == (True, True)
        assert "(the worst of " in broken.rows[0][1]


@pytest.mark.parametrize("count", [1, 5, 100, 3000])
def test_the_picture_keeps_the_energy_and_the_extremes(count):
    case = with_periods(ring(), count)
    result = radialopt.evaluate(case, open="b")
    upper, lower = radialopt.plot_periods(case, result).figure.axes
    loss = next(data for label, data in steps(upper).items() if label and label.startswith("plan"))
    assert len(loss.values) <= 400
    if count > 30:
        assert loss.values @ np.diff(loss.edges) == pytest.approx(result.loss_kwh)
    else:
        assert loss.values.tolist() == [period.loss_kw for period in result.periods]
    present = radialopt.evaluate(case)
    assert upper.dataLim.y1 == max(each.extremes["loss_kw"].value for each in (result, present))
    labels = lower.get_legend_handles_labels()[1]
    assert labels[1:] == [f"plan ({result.vmin_pu:.4f} to {result.vmax_pu:.4f} pu)", "limits"]


def test_the_picture_takes_any_axes_and_refuses_what_has_no_periods():
    case = with_periods(ring(), 3)
    result = radialopt.evaluate(case)
    for ax in (Figure().subplots(1, 2)[1], Figure().add_axes((0.1, 0.1, 0.8, 0.8))):
        assert radialopt.plot_periods(case, result, ax=ax) is ax
        assert ax.figure.axes[-1].get_position().y1 <= ax.get_position().y0
    with pytest.raises(InputError, match="ring has none"):
        radialopt.plot_periods(ring(), radialopt.evaluate(ring()))
    with pytest.raises(InputError, match="other periods"):
        radialopt.plot_periods(with_periods(ring(), 4), result)


def test_time_stamps_are_told_apart_on_the_axis():
    case = with_periods(ring(), 24, hours=1)
    stamped = [period.replace(id=f"2016-06-21 {hour:02}:00:00") for hour, period in enumerate(case.periods)]
    case = case.replace(periods=stamped)
    lower = radialopt.plot_periods(case, radialopt.evaluate(case)).figure.axes[1]
    assert (lower.get_xticklabels()[13].get_text(), "2016-06-21" in lower.get_xlabel()) == ("13:00:00", True)
