"""Stochastic differential equations with jumps: write one path in NumPy, run it as vector code."""

from . import ops, problems, testing
from ._controllers.base import State, StepController
from ._controllers.drift_bounded import DriftBounded
from ._controllers.jump_time_clamp import JumpTimeClamp
from ._controllers.path_bounded import PathBounded
from ._controllers.stability_limited import StabilityLimited
from ._controllers.uniform_grid import UniformGrid
from ._errors import FallbackWarning, ProjectionWarning, Result, SolveError
from ._maps.base import OneStepMap
from ._maps.euler import Euler
from ._maps.milstein import Milstein
from ._maps.projected import Projected, ProjectedMilstein
from ._maps.split_step import SplitStep, SplitStepBackwardMilstein
from ._maps.sra1 import SRA1
from ._maps.sriw1 import SRIW1
from ._maps.tamed import Tamed, TamedMilstein
from ._measures.base import JumpMeasure
from ._measures.compound_poisson import CompoundPoisson
from ._measures.scheduled import ScheduledJumps
from ._noise.areas.base import LevyArea
from ._noise.areas.fourier import Fourier
from ._noise.areas.mrongowius_roessler import MrongowiusRoessler
from ._noise.areas.no_area import NoArea
from ._noise.areas.wiktorsson import Wiktorsson
from ._noise.noise import Noise
from ._output.solution import Solution, Trajectory
from ._paths.options import BrownianPath, Event, PerPath, SaveAt
from ._solve import solve, solve_coupled
from ._solvers.base import Solver
from ._solvers.fixed_grid import FixedGridSolver
from ._solvers.jump_adapted import JumpAdaptedSolver
from ._solvers.presets import adaptive_milstein, robust_milstein
from ._studies.convergence import strong_convergence
from ._studies.convergence_result import ConvergenceStudy
from ._studies.estimate import Estimate, estimate
from ._studies.iterated_integrals import iterated_integrals
from ._studies.multilevel import multilevel
from ._studies.multilevel_result import MultilevelEstimate
from ._terms.base import MultiTerm, Term
from ._terms.diffusion import DiffusionTerm
from ._terms.drift import DriftTerm
from ._terms.jump import JumpTerm
from ._terms.reflection import ReflectionTerm
from ._terms.sde import SDE

__version__ = "0.1.0"

__all__ = [
    "SDE",
    "SRA1",
    "SRIW1",
    "BrownianPath",
    "CompoundPoisson",
    "ConvergenceStudy",
    "DiffusionTerm",
    "DriftBounded",
    "DriftTerm",
    "Estimate",
    "Euler",
    "Event",
    "FallbackWarning",
    "FixedGridSolver",
    "Fourier",
    "JumpAdaptedSolver",
    "JumpMeasure",
    "JumpTerm",
    "JumpTimeClamp",
    "LevyArea",
    "Milstein",
    "MrongowiusRoessler",
    "MultiTerm",
    "MultilevelEstimate",
    "NoArea",
    "Noise",
    "OneStepMap",
    "PathBounded",
    "PerPath",
    "Projected",
    "ProjectedMilstein",
    "ProjectionWarning",
    "ReflectionTerm",
    "Result",
    "SaveAt",
    "ScheduledJumps",
    "Solution",
    "SolveError",
    "Solver",
    "SplitStep",
    "SplitStepBackwardMilstein",
    "StabilityLimited",
    "State",
    "StepController",
    "Tamed",
    "TamedMilstein",
    "Term",
    "Trajectory",
    "UniformGrid",
    "Wiktorsson",
    "adaptive_milstein",
    "estimate",
    "iterated_integrals",
    "multilevel",
    "ops",
    "problems",
    "robust_milstein",
    "solve",
    "solve_coupled",
    "strong_convergence",
    "testing",
]
