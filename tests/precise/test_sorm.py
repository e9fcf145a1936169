import numpy as np
import pytest
from scipy import integrate
from scipy.special import gamma, ndtr, ndtri

import ipbounds as ip
from ipbounds.model.settings import Settings
from ipbounds.precise.paraboloid import paraboloid_probability

FORMULAS = ("breitung", "hohenbichler", "tvedt", "zhao-ono", "paraboloid")
INDICES_AT_THREE = [
    ([0.1] * 4, [3.1564, 3.1689, 3.1740, 3.1708, 3.1734]),
    ([-0.3] * 4, [1.1031, None, None, 2.2165, 2.1535]),
    ([0.3, -0.2], [2.9580, 2.9411, 2.9554, 3.0461, 2.9634]),
]


def paraboloid(beta, curvatures, **others):
    names = [f"x{i}" for i in range(len(curvatures))]
    bends = " + ".join(f"{k / 2}*{name}**2" for k, name in zip(curvatures, names, strict=True))
    return ip.Problem({**dict.fromkeys([*names, "y"], ip.Normal(0, 1)), **others}, {"g": f"{beta} - y + {bends}"})


def by_quadrature(beta, curvature, count):
    def integrand(r):
        return (
            r ** (count - 1)
            * np.exp(-r * r / 2)
            / 2 ** (count / 2 - 1)
            / gamma(count / 2)
            * ndtr(-beta - curvature * r * r / 2)
        )

    return integrate.quad(integrand, 0, 20, epsabs=0, points=[0.1, 1, 3, 6])[0]


@pytest.mark.parametrize(("curvatures", "indices"), INDICES_AT_THREE)
def test_the_five_formulas(curvatures, indices):
    for formula, index in zip(FORMULAS, indices, strict=True):
        method = ip.SORM(formula=formula)
        if index is None:
            with pytest.raises(ip.SolverError, match=f"undefined.*{formula}"):
                ip.solve(paraboloid(3, curvatures), method=method)
        else:
            assert ip.solve(paraboloid(3, curvatures), method=method).beta.lower == pytest.approx(index, abs=6e-5)


@pytest.mark.parametrize("beta", [-2, 0, 0.5, 3, 8, 20])
@pytest.mark.parametrize(("curvature", "count"), [(0.0, 1), (5.0, 1), (0.2, 19), (-0.04, 6), (-0.6, 2)])
def test_the_exact_paraboloid_against_quadrature(beta, curvature, count):
    found = paraboloid_probability(beta, [curvature] * count)[0]
    assert found == pytest.approx(by_quadrature(beta, curvature, count), rel=1e-6, abs=0)


@pytest.mark.parametrize("beta", [2, 3, 4])
@pytest.mark.parametrize(("radius", "count"), [(5, 1), (5, 19), (10, 7), (-5, 3), (-10, 7), (-20, 19)])
def test_zhao_and_ono_stay_close_for_equal_curvatures(beta, radius, count):
    fitted, exact = (-ndtri(paraboloid_probability(beta, [1 / radius] * count, f)[0]) for f in FORMULAS[3:])
    assert abs(fitted - exact) < 0.065


def test_curvatures_of_a_turned_surface_in_any_units():
    def margin(E, d):
        a, b = (E - 2e11) / 1e10, (d - 8e-6) / 5e-7
        return 1e-9 * (2.5 - (a + b) / 2**0.5 + 0.1 * (a - b) ** 2)

    result = ip.solve(
        ip.Problem({"E": ip.Normal(2e11, 1e10), "d": ip.Normal(8e-6, 5e-7)}, {"g": margin}), method="sorm"
    )
    assert result.details["nearest_point"]["g"]["curvatures"] == pytest.approx([0.4], rel=1e-4)
    assert result.pf.lower == pytest.approx(by_quadrature(2.5, 0.4, 1), rel=1e-4, abs=0)


def test_a_saddle_gives_way_to_the_points_beside_it():
    result = ip.solve(paraboloid(3, [-0.8]), method="sorm")
    assert [point.beta for point in result.design_points] == pytest.approx([2.4367] * 2, abs=1e-4)
    assert result.pf.lower == pytest.approx(by_quadrature(3, -0.8, 1), rel=0.1, abs=0)


def test_a_corner_has_no_curvature():
    problem = ip.Problem(dict.fromkeys("ab", ip.Normal(0, 1)), {"g": "max(2 - a, 1.5 - b)"})
    result = ip.solve(problem, method="sorm")
    assert result.beta.lower == pytest.approx(2.5, rel=1e-5)
    assert "no curvature" in result.warnings[0]


def test_a_batch_across_both_signs_of_beta():
    q = np.array([-2.0, -0.5, 1.0, 4.0, 12.0])
    fragility = ip.SORM().fragility(paraboloid("q", [0.3] * 3, q=[-2, 12]), ("q",), Settings())
    assert fragility({"q": q}).pf == pytest.approx([by_quadrature(beta, 0.3, 3) for beta in q], rel=1e-5, abs=0)


def test_an_unknown_formula_is_refused():
    with pytest.raises(ip.InputError, match="breitung"):
        ip.SORM(formula="breitnug")
