"""The confidence that several inputs from data all hold at once."""

from collections.abc import Mapping

from ipbounds.inputs.base import Input


def joint_confidence(variables: Mapping[str, Input]) -> tuple[str, ...]:
    """A sentence for the result, if more than one input has a stated confidence. The risks add (Bonferroni)."""
    risks = {name: risk for name, variable in variables.items() if (risk := _risk(variable))}
    if len(risks) < 2:
        return ()
    names, level = ", ".join(risks), 1 - sum(risks.values())
    if level <= 0:
        return (f"{names}: no confidence is left that all of these hold together; raise the confidence of each.",)
    return (f"{names}: together these hold, and so do the bounds, at no less than {100 * level:.10g}% confidence.",)


def _risk(variable: Input) -> float:
    inner = (*variable.parameters.values(), getattr(variable, "knowledge", None))
    own = getattr(variable, "risk", 0.0)
    return own or max((_risk(each) for each in inner if isinstance(each, Input)), default=0.0)
