"""Write validation.md: published figures, independent values and those of ipbounds, side by side."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import ipbounds as ip

HERE = Path(__file__).resolve().parent
SAMPLES = 20_000_000
Row = tuple[str, str, Any, Any]
"""What it is, the published figure as printed, the independent value, and ours."""


def example(name: str) -> ip.Problem:
    return ip.load(HERE.parent / "problems" / f"{name}.toml")


def portal_frame() -> Iterator[Row]:
    """Portal frame

    Table 2 of Wang, Zhang and Beer, "Tightening the bound estimate of structural reliability under imprecise
    probability information". The wind W has mean 1.9 and std 0.45 (case 1), also the range [1, 3] (case 2), or a mean
    in [1.87, 1.93] (case 3). The independent values come from dense linear programs and quadrature on the exact
    fragility. Interval Monte Carlo uses 2e7 samples, so its figures carry a standard error of up to 1e-4.

    The published LP bounds are not the true ones. Those of cases 1 and 2 are too narrow, and the upper bound of case 1
    is below that of case 2, although case 2 admits fewer laws. The paper works on a fixed grid, with a
    fragility approximated from samples.
    """
    cases = [example(name) for name in ("portal_frame_unbounded", "portal_frame", "portal_frame_mean_interval")]

    def sampled(case: int, envelope: str) -> Any:
        return ip.solve(cases[case - 1], method="interval-mc", envelope=envelope, samples=SAMPLES).pf

    yield "case 1, LP", "[0.0597, 0.1057]", [0.055796, 0.111573], ip.solve(cases[0]).pf
    yield "case 2, LP", "[0.0831, 0.1106]", [0.083328, 0.111573], ip.solve(cases[1]).pf
    yield "case 3, LP", "[0.0523, 0.1918]", [0.051532, 0.117450], ip.solve(cases[2]).pf
    yield "case 1, interval MC, Chebyshev", "[0.0090, 0.3678]", [0.008976, 0.368759], sampled(1, "chebyshev")
    for case in (2, 3):
        yield f"case {case}, interval MC, Chebyshev", "", None, sampled(case, "chebyshev")
    yield "case 1, interval MC, best p-box", "[0.0184, 0.2593]", [0.018246, 0.287251], sampled(1, "best")
    yield "case 2, interval MC, best p-box", "[0.0223, 0.2490]", [0.022481, 0.243509], sampled(2, "best")
    yield "case 3, interval MC, best p-box", "[0.0097, 0.4233]", [0.01679, 0.29926], sampled(3, "best")


def timber_bridge() -> Iterator[Row]:
    """Timber bridge

    Table III of Mohammadi, Modares and Bergerson's paper on condition assessment with imprecise probabilities. Their
    figures were sampled and are up to 10% off. The independent values are closed forms.
    """
    system = ip.analyse_system(example("timber_bridge")).to_dict()
    yield "bending", "[4.76e-4, 9.36e-3]", [5.107753e-4, 9.3773e-3], system["modes"]["bending"]["pf"]
    yield "shear", "[3.0e-5, 6.98e-4]", [3.315329e-5, 7.731469e-4], system["modes"]["shear"]["pf"]
    yield "deflection", "[3.5e-2, 9.12e-2]", [0.03492584, 0.0908329], system["modes"]["deflection"]["pf"]
    yield "uni-modal system bounds", "[3.5e-2, 0.100]", [0.03492584, 0.1000548], system["unimodal"]
    yield "system, direct", "", [0.03545075, 0.1000548], system["pf"]


def random_parameters() -> Iterator[Row]:
    """Corroded T-beam and bar

    Li, Zhao and Lu, "Evaluation of the structural reliability under imperfect knowledge of distribution parameters",
    and the bar of its companion paper. The paper omits the steel area; 9.648e-3 m² reproduces its figures. Its route is
    `--method parameter-points --fragility form`, which is 5% low for the reduction and a further 13% low for FORM.
    The independent values come from quadrature and quasi-Monte Carlo.
    """
    beam, uncertain, bar = example("t_beam"), example("t_beam_random_parameters"), example("bar")
    papers = ip.solve(uncertain, method="parameter-points", fragility="form")
    moments = papers.details["beta_moments"]
    yield "T-beam, FORM beta", "5.341", 5.3413, ip.solve(beam, method="form").beta.upper
    yield "T-beam, Pf by default", "", 5.342107e-8, ip.solve(beam).pf.upper
    yield "mean Pf, the paper's route", "1.001e-6", 1.0012e-6, papers.pf.upper
    yield "mean of beta", "4.856", 4.8554, moments["mean"]
    yield "std of beta", "0.218", 0.2180, moments["std"]
    yield "skewness of beta", "-0.023", -0.0226, moments["skewness"]
    yield "mean Pf with FORM inside", "1.052e-6", 1.0526e-6, ip.solve(uncertain, fragility="form").pf.upper
    yield "mean Pf by default", "", 1.21e-6, ip.solve(uncertain).pf.upper
    yield "bar, the paper's route", "5.168e-2", None, ip.solve(bar, method="parameter-points").pf.upper
    yield "bar, by default", "5.123e-2 (sampled)", 0.05127823, ip.solve(bar).pf.upper


def design() -> Iterator[Row]:
    """Service life, ductile frame and design factors

    Problems of the kinds in Zhao and Lu's "Structural Reliability: Approaches from Perspectives of Statistical
    Moments". The independent values come from a dense linear program on Mori and Ellingwood's integral, conditional
    quasi-Monte Carlo over the frame's mechanisms, and a separate FORM and quadrature.
    """
    factors = example("design_factors")
    yield "ageing member, 50 years", "", [0.006261818, 0.05573501], ip.service_life(example("ageing")).pf
    yield "ductile portal frame", "", 4.864e-3, ip.solve(example("ductile_frame")).pf.upper
    yield "required mean resistance, FORM", "", 6.1726, ip.design_factors(factors).required_mean
    yield "required mean resistance, exact", "", 6.1922, ip.design_factors(factors, method="exact").required_mean


def shown(value: Any) -> str:
    numbers = ", ".join(f"{number:.6g}" for number in np.ravel([] if value is None else value))
    return f"[{numbers}]" if np.ndim(value) else numbers


def table(rows: Iterator[Row]) -> Iterator[str]:
    yield "| | published | independent | ipbounds | ours off independent by |\n|---|---|---|---|---|"
    for label, published, independent, ours in rows:
        off = "" if independent is None else f"{np.abs(np.divide(ours, independent) - 1).max():.3%}"
        yield f"| {label} | {published} | {shown(independent)} | {shown(ours)} | {off} |"


def main() -> None:
    parts = [
        "# Validation",
        "`make reports` writes this page. The independent values were computed without ipbounds; a difference of the\n"
        "size of their last digit is rounding. The tests check many more answers, listed in `tests/known_answers/`.",
    ]
    for section in (portal_frame, timber_bridge, random_parameters, design):
        text = "\n".join(line.strip() for line in (section.__doc__ or "").strip().splitlines())
        parts += [f"## {text}", "\n".join(table(section()))]
    (HERE / "validation.md").write_text("\n\n".join(parts) + "\n", "utf-8")


if __name__ == "__main__":
    main()
