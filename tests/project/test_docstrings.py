"""Runs every example in a docstring, and holds that `help` explains everything public."""

import doctest
import importlib
import pkgutil
import pydoc
import re

import pytest

import eqmodel as eq
from eqmodel._leaders.solving import LEADER_METHODS
from eqmodel._solving.arguments import MethodOptions
from eqmodel._solving.methods import METHODS

MODULES = [
    "eqmodel",
    *(module.name for module in pkgutil.walk_packages(eq.__path__, "eqmodel.") if module.name != "eqmodel.__main__"),
]
EXAMPLES = [
    test for name in MODULES for test in doctest.DocTestFinder().find(importlib.import_module(name)) if test.examples
]


@pytest.mark.parametrize("test", EXAMPLES, ids=lambda test: test.name.removeprefix("eqmodel."))
def test_the_example_runs_by_itself(test, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    # Without its module's names, as for a reader who pastes it.
    test.globs = {"__name__": "example"}
    report = []
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    assert not runner.run(test, out=report.append).failed, "".join(report)


def test_help_on_solve_explains_every_method_and_option():
    entries = re.findall(r"^ *- (.*?)(?::| \()", eq.solve.__doc__, re.MULTILINE)
    explained = {name for entry in entries for name in re.findall(r"[\w-]+", entry)}
    assert explained == {*METHODS, *LEADER_METHODS, *MethodOptions.__annotations__}


def test_help_on_the_package_maps_every_name():
    assert [name for name in eq.__all__ if not re.search(rf"\b{name}\b", eq.__doc__)] == []


def test_help_on_a_scalar_leaves_out_what_only_pyomo_calls():
    x = eq.Minimization().variable("x")
    text = pydoc.render_doc(type(x), renderer=pydoc.plaintext)
    assert "groupby" in text and "groupby" in dir(x)
    assert not re.search("is_potentially_variable|polynomial_degree|getname", text + str(dir(x)))
