"""Imports run one way, and modules keep out of each other's private members."""

import ast
import graphlib
from pathlib import Path

import pytest

from jaxmcf.model.objectives import COSTLESS_GOALS

ROOT = Path(__file__).parents[2]
FILES = [*(ROOT / "jaxmcf").rglob("*.py"), *(ROOT / "kernels").rglob("*.py")]

KERNELS, MODEL = ("jaxmcf_kernels",), ("jaxmcf.model",)
LISTS_PATHS = ROOT / "jaxmcf/model/path_lists.py"  # the K cheapest paths are part of a problem's statement
FORMULATION = *KERNELS, *MODEL, "jaxmcf.formulation"
ORACLES = *FORMULATION, "jaxmcf.oracles"
LINALG = *KERNELS, *MODEL, "jaxmcf.oracles.backend", "jaxmcf.linalg"
MASTERS = *ORACLES, "jaxmcf.linalg", "jaxmcf.masters"
GOALS = *MASTERS, "jaxmcf.goals"
FINISH = *GOALS, "jaxmcf.finish"
ANALYSIS = *GOALS, "jaxmcf.analysis"
DRIVER = *FINISH, *ANALYSIS, "jaxmcf.methods.table", "jaxmcf.driver"
MAY_IMPORT = {
    "kernels/jaxmcf_kernels": KERNELS,
    "jaxmcf/model": MODEL,
    "jaxmcf/verification": (*MODEL, "jaxmcf.verification"),
    "jaxmcf/formulation": FORMULATION,
    "jaxmcf/oracles": ORACLES,
    "jaxmcf/linalg": LINALG,
    "jaxmcf/masters": MASTERS,
    "jaxmcf/goals": GOALS,
    "jaxmcf/finish": FINISH,
    "jaxmcf/methods": (*FINISH, "jaxmcf.methods"),
    "jaxmcf/analysis": ANALYSIS,
    "jaxmcf/plotting": (*MODEL, "jaxmcf.analysis", "jaxmcf.formats", "jaxmcf.plotting"),
    "jaxmcf/driver": DRIVER,
    "jaxmcf/gradients": (*DRIVER, "jaxmcf.methods", "jaxmcf.gradients"),
    "jaxmcf/studies": (*DRIVER, "jaxmcf.verification", "jaxmcf.formats", "jaxmcf.plotting", "jaxmcf.studies"),
    "jaxmcf/formats/readers": (*MODEL, "jaxmcf.formats"),
    "jaxmcf/formats": (*ANALYSIS, "jaxmcf.formats"),
}
# All of the model that the solvers may see: array types, errors, JAX on the host, and a few definitions.
MODEL_FOR_SOLVERS = (
    "jaxmcf.model.checks",
    "jaxmcf.model.errors",
    "jaxmcf.model.gravity.TripEnds",
    "jaxmcf.model.gravity.half_nearest",
    "jaxmcf.model.host_jax",
    "jaxmcf.model.limits.BLOCKED",
    "jaxmcf.model.limits.CAPACITY_TOLERANCE",
    "jaxmcf.model.result.relative_gap",
)
COSTS = {"Linear", "BPR", "Conical", "Akcelik", "PerArc", "TravelTime", "Kleinrock", "Convex", "FlowCost"}
CURVES = {"TrafficCurve", "Equilibrium", "SystemOptimum", "QueueingDelay", "UserFunction"}


def module(file):
    return ".".join(file.relative_to(ROOT).with_suffix("").parts).removeprefix("kernels.")


def nodes(file):
    return list(ast.walk(ast.parse(file.read_text(encoding="utf-8"))))


def imported(file):
    """Also within functions, and for type checking."""
    for node in nodes(file):
        if isinstance(node, ast.Import | ast.ImportFrom):
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            yield from (prefix + alias.name for alias in node.names)


def files_in(folder):
    files = [file for file in FILES if file.is_relative_to(ROOT / folder)]
    assert files
    return files


@pytest.mark.parametrize("layer", MAY_IMPORT)
def test_a_layer_imports_only_what_lies_below(layer):
    for file in files_in(layer):
        allowed = MAY_IMPORT[layer] + KERNELS * (file == LISTS_PATHS)
        for name in imported(file):
            assert not name.startswith("jaxmcf") or name.startswith(allowed), (file, name)


@pytest.mark.parametrize("layer", ["oracles", "linalg", "masters", "methods"])
def test_the_solvers_see_no_problem(layer):
    for file in files_in(f"jaxmcf/{layer}"):
        for name in imported(file):
            assert not name.startswith("jaxmcf.model") or name.startswith(MODEL_FOR_SOLVERS), (file, name)
        assert "problem" not in {node.attr for node in nodes(file) if isinstance(node, ast.Attribute)}, file


def test_no_modules_import_each_other():
    modules, needs = {module(file): file for file in FILES}, {}
    for name, file in modules.items():
        names = [*imported(file)]
        needs[name] = modules.keys() & {*names, *(other.rpartition(".")[0] for other in names)}
    assert any(needs.values())
    graphlib.TopologicalSorter(needs).prepare()  # raises on a cycle


def foreign_private_uses(file):
    """Names with a leading underscore that the file uses or imports, but does not define."""
    defined = {"_replace", "_make", "_asdict", "_fields", "_exit", "_nrt"}  # public in their libraries
    used = []
    for node in nodes(file):
        match node:
            case ast.FunctionDef(name=name) | ast.ClassDef(name=name) | ast.Name(id=name, ctx=ast.Store()):
                defined.add(name)
            case ast.Attribute(value=ast.Name(id="self"), attr=name, ctx=ast.Store()):
                defined.add(name)
            case ast.Attribute(attr=name) | ast.alias(name=name) | ast.keyword(arg=str(name)):
                used.append(name)
    return [name for name in used if name.startswith("_") and not name.endswith("__") and name not in defined]


def test_few_modules_use_anothers_private_members():
    uses = [(module(file), name) for file in FILES for name in foreign_private_uses(file)]
    assert 0 < len(uses) <= 15, uses


def branches_on_a_cost(file):
    for node in nodes(file):
        match node:
            case ast.Call(func=ast.Name(id="isinstance"), args=[_, kinds]) | ast.MatchClass(cls=kinds):
                if {name.id for name in ast.walk(kinds) if isinstance(name, ast.Name)} & (COSTS | CURVES):
                    return True
    return False


def test_few_files_branch_on_the_kind_of_cost():
    branching = [module(file) for file in FILES if branches_on_a_cost(file)]
    assert 0 < len(branching) <= 4, branching


def test_the_top_of_the_package_holds_little():
    assert len([file for file in (ROOT / "jaxmcf").iterdir() if file.is_file()]) <= 6


def test_only_the_tables_of_goals_know_them_by_name():
    names = set(COSTLESS_GOALS)
    knowing = {
        module(file)
        for file in FILES
        if any(isinstance(node, ast.Constant) and node.value in names for node in nodes(file))
    }
    assert knowing == {"jaxmcf.model.objectives", "jaxmcf.goals.table"}
