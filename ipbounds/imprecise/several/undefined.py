"""Where the fragility is NaN. The bounds count that as failure and as safety; this refuses where it matters which."""

import numpy as np

from ipbounds.errors import InputError
from ipbounds.imprecise.lp.ends import NEGLIGIBLE, SHARP_GAP
from ipbounds.imprecise.several.laws import point_law
from ipbounds.imprecise.several.search import Search
from ipbounds.imprecise.several.statements import bulk_points
from ipbounds.imprecise.several.task import Gain, Task
from ipbounds.precise.fragility import Conditions, Estimates, Fragility

_GLANCES = 100


class _IsUndefined(Fragility):
    """1 where another fragility is NaN."""

    def __init__(self, inner: Fragility) -> None:
        super().__init__(inner.problem, inner.given)
        self._inner, self.is_cheap, self.is_step = inner, inner.is_cheap, inner.is_step

    def estimate(self, conditions: Conditions, size: int) -> Estimates:
        return Estimates(np.isnan(self._inner.estimate(conditions, size).pf).astype(float))


def refuse_if_plainly_undefined(task: Task) -> None:
    """A quick look before the work starts."""
    if task.gain.fragility.is_cheap and task.knowledge:
        rng = np.random.default_rng(task.seed)
        task.gain.pf({key: rng.choice(bulk_points(known), _GLANCES) for key, known in task.knowledge.items()})
        judge_undefined(task, 1.0)


def judge_undefined(task: Task, upper: float) -> str | None:
    """A warning if NaN was seen but is too improbable to move the bound `upper`. Refuses if it is not."""
    example = task.gain.undefined_at
    if example is None:
        return None
    share = 1.0
    if example:
        search = Search(task.replace(gain=Gain(_IsUndefined(task.gain.fragility), "upper", task.gain.fixed), groups=()))
        search.start_from({key: point_law(value) for key, value in example.items()}, {})
        search.explore(4)
        share = max(search.value, 0.0)
        nodes = search.heaviest_node()
        example = nodes if share > 0 and nodes else example
    where = ", ".join(f"{key} = {value:.6g}" for key, value in {**task.gain.fixed, **example}.items())
    if share > max(task.tolerance, SHARP_GAP) * upper + NEGLIGIBLE:
        raise InputError(
            f"a mode is NaN for some values of the inputs, such as {where}, and a share of {share:.3g} of the "
            "probability may lie there; mend the mode, or exclude those values by min or max"
        )
    return f"A mode is NaN at improbable values such as {where}. The bounds hold whether or not those are failures."
