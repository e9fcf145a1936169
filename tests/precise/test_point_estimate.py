import numpy as np
import pytest

import ipbounds as ip
from ipbounds.model.settings import Settings
from ipbounds.precise.moment_index import moment_index
from ipbounds.precise.point_estimate import PointEstimate
from ipbounds.precise.reduction import FourMoments

CASE_A = ip.Problem(
    {"X1": ip.Lognormal(40, 5), "X2": ip.Lognormal(50, 2.5), "X3": ip.Gumbel(1000, 200)}, {"g": "X1*X2 - X3"}
)


def solved(problem, **options):
    return ip.solve(problem, method=PointEstimate(**options))


def moments(problem, **options):
    return list(solved(problem, index="second", **options).details["moments"].values())


@pytest.mark.parametrize(
    ("rule", "expected"),
    [
        ("rosenblueth", (0.6834, 0.927, 1.859)),
        ("gorman", (0.6993, 1.873, 6.071)),
        ("5-point", (0.6991, 2.147, 10.995)),
        ("7-point", (0.6993, 2.188, 12.479)),
    ],
)
def test_rules_on_a_square(rule, expected):
    assert moments(ip.Problem({"X": ip.Lognormal(1, 0.3)}, {"g": "X^2"}), rule=rule)[1:] == pytest.approx(
        expected, rel=5e-4
    )


@pytest.mark.parametrize(
    ("reduction", "rho", "calls", "expected"),
    [
        ("univariate", 0, 19, (999.98, 334.948, -0.0826, 3.3837)),
        ("bivariate", 0, 127, (1000.00, 335.645, -0.0291, 3.4452)),
        ("none", 0, 343, (1000, 335.643, -0.0304, 3.4255)),
        ("bivariate", 0.5, 127, (1006.25, 372.513, 0.1092, 3.4173)),
    ],
)
def test_dimension_reduction(reduction, rho, calls, expected):
    result = solved(CASE_A.replace(correlation=[("X1", "X2", rho)]), reduction=reduction)
    assert list(result.details["moments"].values()) == pytest.approx(expected, rel=5e-6, abs=6e-5)
    assert (result.evaluations, result.accuracy.basis) == (calls, "approximate")


@pytest.mark.parametrize(
    ("problem", "expected"),
    [
        (CASE_A, (2.9794, 2.9404, 2.9407, 2.7560)),
        (
            ip.Problem({"R": ip.Lognormal(2, 0.4), "S": ip.Normal(1, 0.1)}, {"g": "R - S"}),
            (2.4254, 3.1419, 3.5081, 3.0574),
        ),
    ],
)
def test_indices(problem, expected):
    betas = [
        solved(problem, reduction="none", index=i).beta.lower for i in ("second", "third", "third-square", "fourth")
    ]
    assert betas == pytest.approx(expected, abs=1e-4)


def test_box_cox():
    result = solved(CASE_A, box_cox=True)
    found = (result.details["box_cox_power"], result.details["indices"]["second"], result.beta.lower)
    assert found == pytest.approx((0.3502, 2.7381, 2.7326), abs=1e-4)
    as_function = CASE_A.replace(modes={"g": lambda X1, X2, X3: X1 * X2 / X3 - 1})
    assert solved(as_function, box_cox=True).beta.lower == pytest.approx(result.beta.lower, rel=1e-9)


def test_mean_value_index_with_correlation():
    result = solved(CASE_A.replace(correlation=[("X1", "X2", 0.5)]), rule="mean-value")
    assert result.beta.lower == pytest.approx(1000 / (250**2 + 100**2 + 200**2 + 250 * 100) ** 0.5, rel=1e-8)


@pytest.mark.parametrize("rule", ["rosenblueth", "gorman", "5-point", "mean-value"])
def test_correlated_normals_are_exact(rule):
    problem = ip.Problem({"R": ip.Normal(9, 2), "S": ip.Normal(4, 1)}, {"g": "R - S"}, correlation=[("R", "S", 0.5)])
    assert solved(problem, rule=rule, index="second").beta.lower == pytest.approx(5 / 3**0.5, rel=1e-9)


def test_a_system_warns_of_its_kinks():
    variables = {
        **{f"M{i}": ip.Normal(1, 0.3) for i in range(1, 5)},
        "V": ip.Normal(1.5, 0.3),
        "W": ip.Normal(1.9, 0.45),
    }
    modes = {"a": "M1 + 2*M3 + 2*M4 - W - V", "b": "M2 + 2*M3 + M4 - V", "c": "M1 + M2 + M4 - W"}
    results = [solved(ip.Problem(variables, modes), reduction=r) for r in ("univariate", "bivariate")]
    assert [result.pf.lower for result in results] == pytest.approx([0.0813, 0.1086], abs=1e-4)
    assert "kinks" in results[1].warnings[0]
    assert "not monotonic" in results[1].warnings[1]


def test_undefined_is_never_zero():
    with pytest.raises(ip.SolverError, match="undefined"):
        solved(ip.Problem({"X": ip.Lognormal(1, 0.5)}, {"g": "X + 1"}), index="third")
    with pytest.raises(ip.SolverError, match="no positive variance"):
        solved(ip.Problem(dict.fromkeys("abc", ip.Normal(0, 1)), {"g": "3 + a*b*c"}))
    with pytest.raises(ip.SolverError, match="NaN"):
        solved(ip.Problem({"X": ip.Normal(1, 1)}, {"g": "sqrt(X)"}))
    assert np.isnan(moment_index(FourMoments(*np.array([[3.0], [1], [1], [1.5]])), "third"))


def test_points_outside_the_support_warn():
    problem = ip.Problem({"X": ip.Lognormal(1, 1.5)}, {"g": "9 - X"})
    assert "outside the range of X" in solved(problem, rule="gorman", index="second").warnings[0]


@pytest.mark.parametrize("options", [{}, {"rule": "gorman"}, {"box_cox": True}, {"rule": "mean-value"}])
def test_a_batch_is_its_rows(options):
    fragility = PointEstimate(**options).fragility(CASE_A, ("X1.std", "X2"), Settings())
    batch = fragility({"X1.std": [4, 5, 6], "X2": [45, 50, 55]}).pf
    rows = [
        solved(CASE_A.with_values({"X1.std": s, "X2": x}), **options).pf.lower for s, x in ((4, 45), (5, 50), (6, 55))
    ]
    assert batch == pytest.approx(rows, rel=1e-9, abs=0)


def test_limits():
    with pytest.raises(ip.InputError, match="Did you mean 'gorman'"):
        PointEstimate(rule="gormann")
    with pytest.raises(ip.UnsupportedError, match="max_calls"):
        ip.solve(CASE_A.replace(modes={"g": lambda X1, X3: 50 * X1 - X3}), method="point-estimate", max_calls=20)
    wide = {f"x{i}": ip.Normal(0, 1) for i in range(30)}
    with pytest.raises(ip.UnsupportedError, match="too many points"):
        solved(ip.Problem(wide, {"g": "20 - " + " - ".join(wide)}), reduction="none")
