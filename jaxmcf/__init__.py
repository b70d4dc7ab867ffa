"""Multicommodity network flow: the cheapest routing of many demands over one network, with a proof."""

from jaxmcf import convert, generate, methods
from jaxmcf.analysis.description import describe
from jaxmcf.analysis.oracle import Oracle
from jaxmcf.analysis.skims import skims
from jaxmcf.analysis.solution import Solution
from jaxmcf.driver.loop import solve
from jaxmcf.formats.readers.reading import read
from jaxmcf.formats.readers.series import read_series
from jaxmcf.formats.saved import load, save
from jaxmcf.formats.writers.folder import write_results
from jaxmcf.formats.writers.mps import write_mps
from jaxmcf.gradients.estimation import estimate_demand
from jaxmcf.gradients.optimum import optimal_flow, optimal_value
from jaxmcf.model.candidates import CandidatePaths
from jaxmcf.model.classes import UserClass
from jaxmcf.model.commodities import Commodities
from jaxmcf.model.constraints import Bundles, SideConstraints
from jaxmcf.model.costs.akcelik import Akcelik
from jaxmcf.model.costs.bpr import BPR
from jaxmcf.model.costs.conical import Conical
from jaxmcf.model.costs.functions import Convex, FlowCost
from jaxmcf.model.costs.kleinrock import Kleinrock
from jaxmcf.model.costs.linear import Linear
from jaxmcf.model.costs.per_arc import PerArc
from jaxmcf.model.costs.volume_delay import VolumeDelay
from jaxmcf.model.demand import Demand
from jaxmcf.model.errors import InputError
from jaxmcf.model.gravity import Gravity
from jaxmcf.model.network import Network
from jaxmcf.model.problem import Problem
from jaxmcf.model.result import Status
from jaxmcf.model.turns import Turns
from jaxmcf.plotting.drawing import plot
from jaxmcf.studies.calibration import calibrate_beta
from jaxmcf.studies.comparison import compare
from jaxmcf.studies.failures import failures
from jaxmcf.studies.planning import plan_capacity
from jaxmcf.studies.rounding import round_paths
from jaxmcf.studies.series import solve_series
from jaxmcf.verification.report import verify
from jaxmcf.version import __version__

__all__ = [
    "BPR",
    "Akcelik",
    "Bundles",
    "CandidatePaths",
    "Commodities",
    "Conical",
    "Convex",
    "Demand",
    "FlowCost",
    "Gravity",
    "InputError",
    "Kleinrock",
    "Linear",
    "Network",
    "Oracle",
    "PerArc",
    "Problem",
    "SideConstraints",
    "Solution",
    "Status",
    "Turns",
    "UserClass",
    "VolumeDelay",
    "__version__",
    "calibrate_beta",
    "compare",
    "convert",
    "describe",
    "estimate_demand",
    "failures",
    "generate",
    "load",
    "methods",
    "optimal_flow",
    "optimal_value",
    "plan_capacity",
    "plot",
    "read",
    "read_series",
    "round_paths",
    "save",
    "skims",
    "solve",
    "solve_series",
    "verify",
    "write_mps",
    "write_results",
]
