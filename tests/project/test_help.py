"""`help()` on any public name must explain all of it."""

import dataclasses
import doctest
import functools
import inspect
import re
from dataclasses import replace

import pytest

import jaxmcf


def public_names():
    for name in sorted(set(jaxmcf.__all__) - {"__version__"}):
        if inspect.ismodule(item := getattr(jaxmcf, name)):
            yield from (getattr(item, inner) for inner in item.__all__)
        else:
            yield item


def returned_types():
    """Those that users get from the public functions, but never import."""
    problem = jaxmcf.generate.grid(3, 3, 20)
    solution = jaxmcf.solve(problem)
    infeasible = jaxmcf.solve(replace(problem, capacity=0.1))
    values = [
        *(solution.history[0], solution.paths(), solution.paths()[0], solution.bottlenecks()[0]),
        *(solution.select_link([1]), infeasible.certificate, jaxmcf.Oracle(problem).route(1.0)),
        *(solution.routing(), jaxmcf.failures(problem)[0], jaxmcf.compare(solution, solution)),
        *(
            solution.turn_flows(),
            jaxmcf.solve(replace(problem, network=replace(problem.network, counts={1: 2}))).fit(),
        ),
        *(plan := jaxmcf.plan_capacity(problem, 1), plan.scenarios[0], jaxmcf.round_paths(solution)),
        jaxmcf.estimate_demand(
            replace(problem, capacity=None, network=replace(problem.network, counts={1: 2}))
        ),
        *(jaxmcf.verify(problem, solution), jaxmcf.describe(problem), jaxmcf.skims(problem, solution)),
    ]
    return map(type, values)


def entries(item):
    """The names that have a line `name: ...` in the docstring, or `name, other: ...`."""
    lines = re.findall(r"^    (\w+(?:, \w+)*): \S", inspect.getdoc(item), re.MULTILINE)
    return {name for line in lines for name in line.split(", ")}


def arguments(item):
    if inspect.isclass(item) and issubclass(item, Exception | str):
        return set()
    return {name for name in inspect.signature(item).parameters if name != "self" and name[0] != "_"}


def fields(item):
    names = [field.name for field in dataclasses.fields(item)] if dataclasses.is_dataclass(item) else []
    return {name for name in names if name[0] != "_"}


def assert_explained(item):
    assert item.__doc__, item
    assert not (arguments(item) | fields(item)) - entries(item), item
    # A method's own functions are for the solve loop, and its users only pass it on.
    if inspect.isclass(item) and item.__name__ not in jaxmcf.methods.__all__:
        for name, member in inspect.getmembers(item):
            if name[0] != "_" and inspect.isfunction(member) and member.__module__.startswith("jaxmcf"):
                assert_explained(member)
            elif name[0] != "_" and isinstance(member, property | functools.cached_property):
                assert member.__doc__ or name in entries(item), (item, name)


@pytest.mark.parametrize("item", list(public_names()), ids=lambda item: item.__name__)
def test_every_argument_and_field_has_an_entry(item):
    assert_explained(item)


def test_so_do_the_types_that_are_only_returned():
    for kind in returned_types():
        assert_explained(kind)


def test_the_examples_print_what_they_say():
    names = {name: getattr(jaxmcf, name) for name in jaxmcf.__all__} | {"jaxmcf": jaxmcf}
    runner, with_examples = doctest.DocTestRunner(), set()
    for item in public_names():
        for test in doctest.DocTestFinder().find(item, globs=names):
            assert runner.run(test).failed == 0
            with_examples |= {item.__name__} if test.examples else set()
    assert with_examples >= {"Problem", "solve", "verify"}
