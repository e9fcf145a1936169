# The public names. __init__.py reads this list, and imports each name on first use.
from .errors import (
    InputError as InputError,
    IpboundsError as IpboundsError,
    SolverError as SolverError,
    UnsupportedError as UnsupportedError,
)
from .files.plots.plot import plot as plot
from .files.problem_file import load as load
from .files.reports.write import write_report as write_report
from .imprecise.envelope import pbox_of as pbox_of
from .imprecise.expectation import bound_expectation as bound_expectation
from .imprecise.interval_mc.method import IntervalMonteCarlo as IntervalMonteCarlo
from .imprecise.interval_mc.value_pbox import formula_pbox as formula_pbox
from .imprecise.random_parameters import RandomParameters as RandomParameters
from .imprecise.system_bounds.bounds import system_bounds as system_bounds
from .inputs.base import Interval as Interval
from .inputs.conditional import Conditional as Conditional
from .inputs.constrained import Constrained as Constrained
from .inputs.data import from_data as from_data
from .inputs.families import (
    GEV as GEV,
    Beta as Beta,
    Exponential as Exponential,
    Frechet as Frechet,
    Gamma as Gamma,
    Gumbel as Gumbel,
    Lognormal as Lognormal,
    Normal as Normal,
    Uniform as Uniform,
    Weibull as Weibull,
)
from .inputs.focal import Focal as Focal
from .inputs.moments import Moments as Moments
from .inputs.near import Near as Near
from .inputs.pbox import PBox as PBox
from .inputs.pseudo_normal import (
    CubicNormal as CubicNormal,
    LMomentNormal as LMomentNormal,
    ShiftedLognormal as ShiftedLognormal,
    SquareNormal as SquareNormal,
)
from .model.frame import Frame as Frame
from .model.life import Life as Life
from .model.limit_state import Function as Function
from .model.problem import Problem as Problem
from .model.result import Result as Result
from .model.system import System as System
from .precise.form import FORM as FORM
from .precise.point_estimate import PointEstimate as PointEstimate
from .precise.sampling.importance import ImportanceSampling as ImportanceSampling
from .precise.sampling.line import LineSampling as LineSampling
from .precise.sampling.monte_carlo import MonteCarlo as MonteCarlo
from .precise.sampling.subset import SubsetSimulation as SubsetSimulation
from .precise.sorm import SORM as SORM
from .studies.assessment.assess import assess as assess
from .studies.factors import design_factors as design_factors
from .studies.life.outcrossing import phi2 as phi2
from .studies.life.processes import StationaryProcess as StationaryProcess, rice_rate as rice_rate
from .studies.life.service_life import service_life as service_life
from .studies.mechanisms import dominant_mechanisms as dominant_mechanisms
from .studies.sensitivity import sensitivity as sensitivity
from .studies.solve import solve as solve
from .studies.system import analyse_system as analyse_system

__version__: str
