"""From whatever a user writes for a variable to a constant or an `Input`."""

from collections.abc import Mapping
from typing import Any

from ipbounds.errors import InputError
from ipbounds.inputs.base import Input, Interval, as_number_or_interval
from ipbounds.inputs.families import distribution_from_table
from ipbounds.inputs.moments import Moments


def as_input(statement: object) -> float | Input:
    """A number, a pair, an `Input`, a frozen scipy.stats law, or a table as in the problem file."""
    if isinstance(statement, Input) and not isinstance(statement, Interval):
        return statement
    if isinstance(statement, Mapping):
        return _from_table(dict(statement))
    if hasattr(statement, "cdf"):
        from ipbounds.inputs.scipy_law import from_scipy

        return from_scipy(statement)
    return as_number_or_interval(statement, "the value", infinite=True)


def _from_table(table: dict[str, Any]) -> float | Input:
    if not table:
        raise InputError("the table is empty; state at least a mean, a min or a max")
    if "data" in table:
        from ipbounds.inputs.data import data_input_from_table

        return data_input_from_table(table)
    if "near" in table:
        from ipbounds.inputs.near import near_from_table

        return near_from_table(table)
    if "dist" in table:
        return distribution_from_table(table)
    if "focal" in table:
        from ipbounds.inputs.focal import Focal

        focal = Focal(table.pop("focal"))
        return Moments.from_table({**table, "within": focal}) if table else focal
    if "within" in table:
        table["within"] = as_input(table["within"])
    return Moments.from_table(table)
