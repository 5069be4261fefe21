"""A replay's plot tells its variables apart, and the runs that share its axes."""

import control
import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_hex
from matplotlib.legend import Legend

from imsynth import Channel, replay

INTEGRAL = control.tf(-0.3, [1, -1], True)


def record(count):
    return np.sin(0.1 * np.arange(60)[:, None] + np.arange(count))


def colours(lines):
    return [to_hex(line.get_color()) for line in lines]


def variables(plot, row):
    """The colour that the legend beside the axes gives each name."""
    (legend,) = [each for each in plot.axes[row, 0].artists if isinstance(each, Legend)]
    names = [text.get_text() for text in legend.get_texts()]
    return dict(zip(names, colours(legend.get_lines()), strict=True))


@pytest.mark.parametrize("count", [2, 8, 30])
def test_each_variable_has_its_own_colour_in_both_panels(count):
    plot = replay(INTEGRAL, record(count)).plot()
    drawn = colours(plot.lines[0, 0])
    assert len(set(drawn)) == count
    assert colours(plot.lines[1, 0]) == drawn
    for row, symbol in enumerate(["error", "z"]):
        named = variables(plot, row)
        assert len(named) == min(count, 8)
        assert (named[f"{symbol}[0]"], named[f"{symbol}[{count - 1}]"]) == (drawn[0], drawn[-1])


def test_the_names_follow_the_plants_order():
    names = {"inputs": ["pump", "$heater"], "outputs": ["level", "heat"]}
    tank = Channel(control.ss(0.5 * np.eye(2), 0.5 * np.eye(2), np.eye(2), 0, True, **names))
    table = pd.DataFrame({"heat": record(1)[:, 0], "level": 1e-3 * record(2)[:, 1]})
    for log in (table, table[["level", "heat"]].to_numpy()):
        plot = replay(INTEGRAL, log, tank).plot()
        largest = max(plot.lines[0, 0], key=lambda line: np.ptp(line.get_ydata()))
        assert [variables(plot, 0)["heat"]] == colours([largest])
        assert list(variables(plot, 1)) == ["pump", r"\$heater"]


def test_one_variable_is_named_on_its_axis_and_each_run_has_a_colour():
    table = pd.DataFrame({"speed": record(1)[:, 0]})
    first = replay(INTEGRAL, table).plot()
    second = replay(0.5 * INTEGRAL, table).plot(ax=first.axes)
    assert first.axes[0, 0].get_ylabel() == "Error: speed"
    assert len(set(colours(second.legend[1, 0].get_lines()))) == 2


def test_runs_of_several_variables_differ_in_their_dashes_and_a_style_wins():
    first = replay(INTEGRAL, record(3)).plot()
    second = replay(0.5 * INTEGRAL, record(3)).plot(ax=first.axes)
    assert colours(second.lines[0, 0]) == list(variables(second, 0).values())
    assert [line.get_linestyle() for line in second.legend[1, 0].get_lines()] == ["-", "--"]
    (line, _) = replay(INTEGRAL, record(2)).plot(c="red", lw=2).lines[1, 0]
    assert (line.get_color(), line.get_linewidth()) == ("red", 2)
