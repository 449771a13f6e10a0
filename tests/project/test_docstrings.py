"""Runs every example in a docstring, and holds that `help` explains everything public."""

import doctest
import importlib
import inspect
import pkgutil
import pydoc
import re

import pytest

import eqmodel as eq
from eqmodel._language.methods.aggregations import Aggregation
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
# Users get these from a call and never construct them, so their constructors are private.
RETURNED = {
    *(eq.Player, eq.Players, eq.Leader, eq.Constraint, eq.Relation, eq.Condition, eq.Conditions, Aggregation),
    *(eq.Result, eq.Verdict, eq.Status, eq.Analysis, eq.Comparison, eq.Equilibria, eq.Sweep),
}


def public():
    """Each public function and class, and each member that such a class has from this package."""
    things = [getattr(module, name) for module in (eq, eq.families) for name in module.__all__]
    found = {thing.__qualname__: thing for thing in (*things, Aggregation) if callable(thing)}
    for owner in filter(inspect.isclass, list(found.values())):
        for base in (base for base in owner.__mro__ if base.__module__.startswith("eqmodel")):
            members = {name: member for name, member in vars(base).items() if not name.startswith("_")}
            for name, member in members.items():
                if inspect.isroutine(member) or inspect.isdatadescriptor(member):
                    found[f"{base.__name__}.{name}"] = getattr(member, "__func__", member)
    return found


def section(text, title):
    match = re.search(rf"^{title}:\n((?:(?:    .*)?\n)*)", text + "\n", re.MULTILINE)
    return match[1] if match else ""


def gaps(thing):
    if not (text := inspect.cleandoc(thing.__doc__ or "")):
        return ["a docstring"]
    if not callable(thing):
        return []
    missing = [] if ">>> " in section(text, "Examples") else ["an example"]
    is_class = inspect.isclass(thing)
    if is_class and (thing in RETURNED or not inspect.isfunction(thing.__init__)):
        return missing
    signature = inspect.signature(thing)
    documented = re.findall(r"^    \**(\w+):", section(text, "Args"), re.MULTILINE)
    missing += sorted((signature.parameters.keys() - {"self", "cls"}) ^ set(documented))
    if not is_class and signature.return_annotation not in (None, "None") and not section(text, "Returns"):
        missing.append("what it returns")
    return missing


@pytest.mark.parametrize("test", EXAMPLES, ids=lambda test: test.name.removeprefix("eqmodel."))
def test_the_example_runs_by_itself(test, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    # Without its module's names, as for a reader who pastes it.
    test.globs = {"__name__": "example"}
    report = []
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    assert not runner.run(test, out=report.append).failed, "".join(report)


def test_everything_public_is_documented_in_full():
    things = public()
    assert {"solve", "Chooser.variable", "LikeXarray.loc", "affine_vi"} <= things.keys()
    assert {name: missing for name, thing in things.items() if (missing := gaps(thing))} == {}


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
