"""What to measure next."""

from ipbounds.studies.sensitivity.result import Sensitivity
from ipbounds.studies.sensitivity.study import sensitivity

__all__ = ["Sensitivity", "sensitivity"]
