import numpy as np
import pytest

import ipbounds as ip
from ipbounds.inputs.families import distribution_from_table
from ipbounds.inputs.moment_fits import cubic_normal
from ipbounds.inputs.pseudo_normal import CubicNormal, LMomentNormal, ShiftedLognormal, SquareNormal
from ipbounds.inputs.sample_moments import l_moments

SKEWNESS = 1.139547  # of a Gumbel law
CUBIC = CubicNormal(0, 1, skewness=SKEWNESS, kurtosis=5.4)
GUMBEL_L_MOMENTS = {"l1": 0, "l2": 0.540445, "l3": 0.091835, "l4": 0.081269}


def test_fits_to_a_gumbel_law():
    law = CUBIC.law()
    assert (law.b, law.c, law.d) == pytest.approx((0.896927, 0.168253, 0.024181), abs=1e-6)
    assert (CUBIC.pdf(0), CUBIC.cdf(0)) == pytest.approx((0.40866, 0.57192), abs=1e-5)
    by_l_moments = LMomentNormal(**GUMBEL_L_MOMENTS)
    law = by_l_moments.law()
    assert law.scale * np.array([law.b, law.c, law.d]) == pytest.approx((0.898813, 0.166570, 0.023640), abs=3e-6)
    fits = (CUBIC, ShiftedLognormal(0, 1, skewness=SKEWNESS), SquareNormal(0, 1, skewness=SKEWNESS), by_l_moments)
    assert [fit.ppf(0.9999) for fit in fits] == pytest.approx([6.738, 6.836, 6.075, 6.696], abs=6e-4)


def test_the_cubic_is_found_all_over_its_monotonic_range():
    random = np.random.default_rng(1)
    skewness = random.uniform(-3, 3, 500)
    kurtosis = random.uniform(3.01 + 1.62 * skewness**2, 42)
    law = cubic_normal(0, 1, skewness, kurtosis)
    assert not law.folded_mass.any()
    assert np.array(law.moments[1:]) == pytest.approx(np.array([np.ones(500), skewness, kurtosis]), rel=1e-9)
    u = np.array([[-35], [-1], [0], [4], [35]])
    assert law.to_normal(law.from_normal(u)) == pytest.approx(u + 0 * skewness, abs=1e-10)


@pytest.mark.parametrize("skewness", [0, 1e-12, -1e-7])
def test_no_skewness_is_the_normal_law(skewness):
    shapes = {"skewness": skewness}
    for law in (
        ShiftedLognormal(1, 2, **shapes),
        SquareNormal(1, 2, **shapes),
        CubicNormal(1, 2, **shapes, kurtosis=3),
    ):
        assert law.to_normal([-9, 1, 11]) == pytest.approx([-5, 0, 5], abs=1e-6)
        assert not getattr(law, "cautions", ())


def test_the_three_parameter_lognormal_includes_the_lognormal():
    plain = ip.Lognormal(2, 1)
    shifted = distribution_from_table({"dist": "lognormal", "mean": 2, "std": 1, "skewness": plain.skewness})
    mirrored = ShiftedLognormal(-2, 1, skewness=-plain.skewness)
    assert [shifted.cdf(0.1), mirrored.sf(-0.1)] == pytest.approx([plain.cdf(0.1)] * 2, rel=1e-10, abs=0)


def test_outside_the_range_is_an_error_or_a_warning():
    with pytest.raises(ip.InputError, match="undefined"):
        CubicNormal(0, 1, skewness=2, kurtosis=5.5)
    with pytest.raises(ip.InputError, match="skewness"):
        SquareNormal(0, 1, skewness=3)
    with pytest.raises(ip.InputError, match="undefined"):
        LMomentNormal(l1=0, l2=1, l3=0, l4=0.7)
    result = ip.solve(ip.Problem({"X": CubicNormal(0, 1, skewness=0, kurtosis=2.2)}, {"g": "3 - X"}))
    assert any("not monotonic" in warning for warning in result.warnings)


def test_fits_to_data():
    data = ip.Gumbel(0, 1).ppf((np.arange(20000) + 0.5) / 20000)
    assert l_moments(data) == pytest.approx(list(GUMBEL_L_MOMENTS.values()), abs=1e-4)
    assert LMomentNormal.fit(data).ppf(0.9999) == pytest.approx(6.696, rel=2e-3)
    assert LMomentNormal.fit(data, l4=None).law().d == 0
    assert CubicNormal.fit(data).ppf(0.9999) == pytest.approx(6.738, rel=0.02)


@pytest.mark.parametrize("method", ["auto", "form", "sorm", "importance", "line", "subset", "mc", "point-estimate"])
def test_they_work_in_every_solver(method):
    result = ip.solve(ip.Problem({"X": CUBIC}, {"g": "3 - X"}), method=method)
    assert result.pf.lower == pytest.approx(CUBIC.sf(3), rel=0.1, abs=0)
