import io
import subprocess
import sys

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy.special import ndtr

import ipbounds as ip
from ipbounds.files.plots.canvas import literal
from ipbounds.studies.mechanisms import dominant_mechanisms

LOAD = ip.Moments(mean=3, std=0.5, min=1, max=5)


def lines(figure):
    return {line.get_label(): line.get_xydata() for axes in figure.axes for line in axes.lines}


def row_labels(axes):
    return [label.get_text() for label in axes.get_yticklabels()]


def margin(resistance, load=LOAD, **options):
    return ip.Problem({"R": resistance, "Q": load}, {"g": "R - Q"}, **options)


@pytest.mark.parametrize(("mean", "scale"), [(5, "linear"), (12, "log")])
def test_the_fragility_lies_between_its_certificates(mean, scale):
    figure = ip.plot(ip.solve(margin(ip.Normal(mean, 1))))
    drawn = lines(figure)
    q, pf = drawn["fragility"].T
    assert (q[0], q[-1]) == (1, 5)
    assert pf == pytest.approx(ndtr(q - mean), rel=1e-6, abs=0)
    assert np.all(drawn["certificate, upper bound"][:, 1] >= pf * (1 - 1e-6))
    assert np.all(drawn["certificate, lower bound"][:, 1] <= pf * (1 + 1e-6))
    assert figure.axes[1].get_yscale() == scale


def test_the_worst_case_of_cantelli_is_drawn_with_its_masses():
    drawn = lines(ip.plot(ip.solve(margin(5, ip.Moments(mean=2, std=1)))))
    assert drawn["worst case"] == pytest.approx(np.array([[5 / 3, 0.9], [5, 0.1]]), rel=1e-2)


def test_other_inputs_are_held_at_their_worst_and_best():
    drawn = lines(ip.plot(ip.solve(margin(ip.Normal([6, 7], 1)))))
    for label, mean in (("fragility, worst case", 6), ("fragility, best case", 7)):
        q, pf = drawn[label].T
        assert pf == pytest.approx(ndtr(q - mean), rel=1e-6, abs=0)
    assert "certificate, upper bound" in drawn


def test_families_show_their_extreme_members():
    figure = ip.plot(ip.solve(margin(ip.Normal([6, 7], 1), ip.Normal([2, 3], 1))))
    for axes, worst in zip(figure.axes[1:], (6, 3), strict=True):
        x, cdf = next(line for line in axes.lines if line.get_label() == "worst").get_xydata()[2:-2].T
        assert cdf == pytest.approx(ndtr(x - worst), rel=1e-6, abs=0)


def test_importance_factors_of_a_linear_margin():
    axes = ip.plot(ip.solve(margin(ip.Normal(20, 3), ip.Normal(5, 4)))).axes[1]
    assert row_labels(axes) == ["Q", "R"]
    assert [bar.get_width() for bar in axes.patches] == pytest.approx([64, 36], rel=1e-6)


def test_random_parameters_give_the_distribution_of_pf():
    result = ip.solve(margin(ip.Normal(ip.Normal(6, 0.5), 1), 3))
    pf, level = ip.plot(result).axes[1].lines[0].get_xydata()[[20, 60, 100]].T
    assert level == pytest.approx(ndtr([-2, 0, 2]))
    assert pf == pytest.approx(ndtr([-4, -3, -2]), rel=0.1)


def test_the_pbox_of_two_moments_is_cantellis():
    (band,) = ip.plot(ip.Moments(mean=0, std=1)).axes[0].patches
    x, height = band.get_xy().T
    inside = (np.abs(x) < 6) & (np.abs(x) > 0.1)
    assert inside.sum() > 200
    assert np.where(x < 0, height, 1 - height)[inside] == pytest.approx(1 / (1 + x[inside] ** 2), rel=1e-6)


def test_a_pbox_by_linear_programs_is_narrower_than_that_of_two_moments():
    x, height = ip.plot(ip.Moments(mean=0, std=1, mode=0)).axes[0].patches[0].get_xy().T
    far = (x < -2) & (height > 0)
    assert far.any()
    assert np.all(height[far] <= 4 / (9 * x[far] ** 2) * 1.03)  # Gauss's inequality


def test_a_system_shows_modes_and_bounds(problems):
    system = ip.analyse_system(ip.load(problems / "timber_bridge.toml"))
    (axes,) = ip.plot(system).axes
    assert row_labels(axes)[:4] == ["deflection", "bending", "shear", "Uni-modal bounds"]
    assert tuple(axes.lines[0].get_xdata()) == system.modes["deflection"].pf


def test_a_life_shows_the_target_where_it_applies():
    life = ip.Life(6, events={"Q": 1.0}, target="cumulative")
    cumulative, annual = ip.plot(ip.service_life(margin(2, ip.Normal(0, 1), life=life, target_pf=0.08))).axes
    years, pf = cumulative.lines[0].get_xydata().T
    assert pf == pytest.approx(-np.expm1(-years * ndtr(-2)), rel=1e-6)
    assert [line.get_label() for line in cumulative.lines[1:]] == ["target", "crossed: year 4"]
    assert len(annual.lines) == 1


def test_sensitivity_puts_the_wider_interval_first():
    study = ip.sensitivity(margin(ip.Normal([6.9, 7], 1), ip.Normal([2, 4], 1)))
    (axes,) = ip.plot(study).axes
    assert row_labels(axes)[0] == "Q"
    assert list(axes.lines[0].get_xdata()) == pytest.approx(np.multiply(100, study.inputs["Q"].width_removed), abs=1e-3)


def test_the_sway_mechanism_moves_the_beam_sideways(problems):
    problem = ip.load(problems / "ductile_frame.toml")
    (axes,) = ip.plot(dominant_mechanisms(problem)["sway"]).axes
    hinges = axes.lines[-1].get_xydata()
    assert not axes.lines[-1].get_clip_on()
    shift = hinges[1, 0]
    assert shift > 0
    assert hinges == pytest.approx(np.array([[0, 0], [shift, 5], [10 + shift, 5], [10, 0]]), abs=1e-9)
    assert [axes.get_title() for axes in ip.plot(problem).axes[1:]] == ["sway", "combined", "beam"]


def assessed(names, means):
    return ip.assess(margin(ip.Normal(6, 1), [2, 3], target_beta=3), pd.DataFrame({"name": names, "R.mean": means}))


def test_an_inventory_is_drawn_worst_first_against_its_target():
    figure = ip.plot(assessed(["safe", "weak", "bad row", "open"], [8, 4, "x", 5.5]))
    assert row_labels(figure.axes[0]) == ["weak", "open", "safe"]
    assert list(figure.axes[0].lines[0].get_xdata()) == pytest.approx([1, 2])
    assert "target, 3" in lines(figure)


def test_the_strips_of_a_large_inventory_enclose_every_row():
    means = np.sort(np.random.default_rng(0).uniform(6.5, 9, 1000))
    upper, edges, lower = ip.plot(assessed(range(1000), means)).axes[0].patches[0].get_data()
    strip = np.searchsorted(edges, np.arange(1000), side="right") - 1
    assert len(upper) <= 400
    assert np.all((lower[strip] <= means - 3) & (means - 2 <= upper[strip]))


@pytest.mark.parametrize("text", [r"$\broken{$ and $x^2$", r"\$5 or \$6", "_hidden $a$"])
def test_a_users_text_is_never_mathematics(text):
    modes = {text: "R - Q", "other": "R - 1"}
    system = ip.analyse_system(ip.Problem({"R": ip.Normal(6, 1), "Q": 3}, modes, title=text))
    for figure, times in ((ip.plot(system), 2), (ip.plot(assessed([text], [7])), 1)):
        svg = io.StringIO()
        with matplotlib.rc_context({"svg.fonttype": "none"}):
            figure.savefig(svg, format="svg")
        assert svg.getvalue().count(f">{text}</text>") == times


def test_labels_are_cut_to_size():
    assert literal("a\x00b\nc" + "d" * 100, 8) == "a b cdd…"
    assert literal("one two three four", 8, lines=2) == "one two\nthree…"


def test_a_figure_shows_in_a_notebook_and_leaves_the_settings_alone():
    before = dict(matplotlib.rcParams.copy())
    figure = ip.plot(ip.solve(margin(ip.Normal(5, 1))), "Q")
    assert isinstance(figure, Figure)
    assert figure._repr_png_().startswith(b"\x89PNG")
    assert {"worst case", "best case"} <= lines(figure).keys()
    assert dict(matplotlib.rcParams.copy()) == before


def test_plotting_needs_neither_pyplot_nor_pandas():
    code = (
        "import sys, ipbounds as ip; ip.plot(ip.Normal(0, 1)); print({'matplotlib.pyplot', 'pandas'} & {*sys.modules})"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "set()\n"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["frame.toml"], "not str"),
        ([pd.DataFrame({"a": [1]})], "no column 'pf_lower'"),
        ([margin(1, 2)], "no uncertain input"),
        ([margin(1), "q"], "Did you mean 'Q'"),
    ],
)
def test_what_cannot_be_plotted(arguments, message):
    with pytest.raises(ip.InputError, match=message):
        ip.plot(*arguments)
