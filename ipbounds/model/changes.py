"""Changing what is stated about a variable, by dotted paths such as "mean.low"."""

from collections.abc import Mapping
from typing import Any

from ipbounds.errors import InputError, reject_unknown
from ipbounds.inputs.base import Input, Interval, as_number_or_interval, ends


def changed(current: Any, changes: Mapping[str, Any]) -> Any:
    """`current` with the values at dotted paths below it replaced, all at once so that only the outcome is checked."""
    if isinstance(current, Input) and not isinstance(current, Interval):
        parameters = {key: value for key, value in changes.items() if "." not in key}
        below: dict[str, dict[str, Any]] = {}
        for path, value in changes.items():
            key, _, rest = path.partition(".")
            if rest:
                below.setdefault(key, {})[rest] = value
        reject_unknown([*parameters, *below], current.settable, "parameter")
        for key, inner in below.items():
            parameters[key] = changed(parameters.get(key, current.parameters.get(key)), inner)
        return current.with_parameters(**parameters)
    reject_unknown(changes, ("low", "high"), "part of a number or interval")
    if current is None and len(changes) < 2:
        raise InputError("a value that the problem does not state needs both low and high")
    low, high = (0.0, 0.0) if current is None else ends(as_number_or_interval(current, "the value", infinite=True))
    return [changes.get("low", low), changes.get("high", high)]
