"""`auto`: exact where the structure of the problem allows, and otherwise sampling that checks its first guess."""

from dataclasses import dataclass
from typing import ClassVar

from ipbounds.model.problem import Problem
from ipbounds.model.settings import Settings
from ipbounds.precise.fragility import Evaluator, Fragility


@dataclass(frozen=True)
class Auto(Evaluator):
    """The default precise method: the first of a step, a closed form, quadrature and checked sampling that serves."""

    name: ClassVar[str] = "auto"

    def fragility(self, problem: Problem, given: tuple[str, ...], settings: Settings) -> Fragility:
        # Each route is imported when it is reached, to keep the start quick.
        from ipbounds.precise.step import step_fragility

        if step := step_fragility(problem, given):
            return step
        from ipbounds.precise.affine import affine_fragility

        if affine := affine_fragility(problem, given):
            return affine
        from ipbounds.precise.quadrature import quadrature_fragility

        if quadrature := quadrature_fragility(problem, given, settings):
            return quadrature
        from ipbounds.precise.planes_and_one import planes_and_one

        def sampling() -> Fragility:
            from ipbounds.precise.sampling.checked import CheckedSampling

            return CheckedSampling(problem, given, settings)

        return planes_and_one(problem, given, sampling) or sampling()
