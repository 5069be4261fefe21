"""The Nyquist plot, and the plot of a set's fit."""

import control
import numpy as np
import pytest

import imsynth
from imsynth import ConvexSynthesizer, InternalModelPlant
from notebooks.plants import transmissions
from tests.channel.machines import small_design


def test_gradient_descent_is_a_vertical_line_beside_the_disc():
    """The real part of -step / (z - 1) is step / 2 all round the circle."""
    plot = imsynth.nyquist_plot(control.ss(1, -0.1, 1, 0, True), 1, 10)
    (line,), (disc,) = plot.lines[0, 0], plot.axes[0, 0].patches
    assert np.nanmax(np.abs(line.get_xdata() - 0.05)) < 1e-9
    assert (disc.center[0] - disc.radius, disc.center[0] + disc.radius) == pytest.approx((0.1, 1))


@pytest.mark.slow
def test_the_discs_of_a_robust_design_miss_the_circle_criterions():
    design = ConvexSynthesizer(1, 4).synthesize(InternalModelPlant([[1]], delay=(0, 2)))
    ax = imsynth.nyquist_plot({"$_ours": design}).axes[0, 0]
    rims = np.concatenate(
        [path.get_extents().get_points()[None] for path in ax.collections[0].get_paths()]
    )
    centres, radii = rims.mean(axis=1) @ [1, 1j], np.diff(rims[:, :, 0]).ravel() / 2
    clearance = np.abs(centres - 0.625) - radii - 0.375
    assert 0 < clearance.min() < 0.1
    assert ax.get_legend().get_texts()[0].get_text() == r"\$_ours"


def test_the_weight_is_drawn_above_every_distance():
    plant = InternalModelPlant([[1]], channel=transmissions(0.05))
    plot = imsynth.uncertainty_plot(plant, unit="Hz")
    *members, _, weight = plot.lines[0, 0]
    assert len(members) == 6
    assert all(np.all(line.get_ydata() < weight.get_ydata()) for line in members[3:])
    assert weight.get_xdata().max() == pytest.approx(10, rel=0.01)


def test_an_exact_channel_has_no_fit_to_plot(design):
    with pytest.raises(ValueError, match="exact"):
        imsynth.uncertainty_plot(design)


def test_sets_are_compared_by_their_fits():
    sets = {f"up to {n}": InternalModelPlant([[1]], delay=(0, n)) for n in (1, 3)}
    narrow, wide = (line.get_ydata() for line in imsynth.uncertainty_plot(sets).lines[0, 0][1::2])
    assert np.median(narrow) < np.median(wide)


def test_a_design_with_no_internal_model_has_no_curves_for_its_factors():
    captions = [
        text.get_text() for text in imsynth.bode_plot(small_design()).legend[0, 0].get_texts()
    ]
    assert [text.splitlines()[0] for text in captions] == [
        "algorithm G",
        "sensitivity S at curvature 0.9",
    ]


def test_the_shading_reaches_the_nominal_curve():
    plot = imsynth.nyquist_plot(small_design())
    (edge,) = [patch for patch in plot.axes[0, 0].patches if patch.get_linestyle() == "--"]
    curve = plot.lines[0, 0][0].get_xydata() @ [1, 1j]
    assert np.nanmin(np.abs(curve - edge.center[0])) < edge.radius
