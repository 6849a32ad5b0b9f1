"""The package as a whole: its public names, what importing it does, and the direction of its imports."""

import ast
import subprocess
import sys
from functools import cache
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest

import firedrake_leak

PACKAGE = Path(firedrake_leak.__file__).parent
PLUGIN = {"fem", "measure", "model", "optimisation"}
RECORDS = {"arrays", "spans", "survey", "result"}
MAY_IMPORT = {
    "arrays": set(),
    "spans": {"arrays"},
    "files": set(),
    "roll_call": set(),
    "signal_handlers": set(),
    "fem": set(),
    "measure": {"fem"},
    "source": {"measure", "fem"},
    "model": {"measure", "fem"},
    "optimisation": {"measure", "source", "fem", "roll_call"},
    "running": {"optimisation"},
    "tables": {"arrays", "files"},
    "survey": {"arrays", "spans", "files", "tables"},
    "result": {"arrays", "files", "tables", "survey"},
    "report": {*RECORDS, "files"},
    "box": {*PLUGIN, *RECORDS, "running"},
    "field": {*PLUGIN, *RECORDS, "running", "files"},
    "inversion": {*RECORDS, "box", "field", "running"},
    "health": RECORDS,
    "history": {*RECORDS, "files", "tables"},
    "regulatory": {*RECORDS, "history"},
    "monitoring": {
        *RECORDS,
        "health",
        "history",
        "regulatory",
        "tables",
        "files",
        "field",
        "running",
        "report",
        "roll_call",
    },
    "planning": {*RECORDS, "files", "field", "running", "report", "roll_call"},
    "cli": {
        *RECORDS,
        "planning",
        "monitoring",
        "files",
        "tables",
        "inversion",
        "field",
        "running",
        "report",
        "roll_call",
    },
}
WITHIN_FIELD = {
    "transport": {"observations"},
    "noise": {"observations", "transport"},
    "simulation": set(),
}
TRANSPORTS = tuple(f"{PACKAGE.name}.field.transport.{name}" for name in ("open_ground", "buildings"))
FINITE_ELEMENTS = {"firedrake", "pyadjoint", "ufl", "petsc4py", "mpi4py"}


def module_name(file):
    return ".".join(file.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__")


FILES = {module_name(file): file for file in PACKAGE.rglob("*.py")}


@cache
def imports(module):
    """The modules that this one imports, anywhere in its code."""
    package = module if FILES[module].stem == "__init__" else module.rpartition(".")[0]
    found = set()
    for node in ast.walk(ast.parse(FILES[module].read_bytes())):
        if isinstance(node, ast.Import):
            found |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            base = resolve_name("." * node.level + (node.module or ""), package)
            found |= {name if (name := f"{base}.{alias.name}") in FILES else base for alias in node.names}
    return found


@pytest.mark.parametrize("layer", MAY_IMPORT)
def test_imports_point_one_way(layer):
    for module in (name for name in FILES if name.split(".")[1:2] == [layer]):
        used = [name.split(".") for name in imports(module)]
        ours = {parts[1] for parts in used if parts[0] == PACKAGE.name and len(parts) > 1}
        assert ours <= MAY_IMPORT[layer] | {layer, "signal_handlers"}, module
        if layer in ("tables", "survey", "result", "report"):
            assert not FINITE_ELEMENTS & {parts[0] for parts in used}, module


@pytest.mark.parametrize("part", WITHIN_FIELD)
def test_the_parts_of_the_field_wing_keep_apart(part):
    for module in (name for name in FILES if name.split(".")[1:3] == ["field", part]):
        used = {name.split(".")[2] for name in imports(module) if name.startswith(f"{PACKAGE.name}.field.")}
        assert used <= WITHIN_FIELD[part] | {part}, module


def test_only_the_choice_of_a_transport_knows_which_ones_there_are():
    users = {module for module in FILES if any(name.startswith(TRANSPORTS) for name in imports(module))}
    outside = {module for module in users if not module.startswith(f"{PACKAGE.name}.field.transport.")}
    assert f"{PACKAGE.name}.field.transport.choice" in users
    assert outside <= {f"{PACKAGE.name}.field.prediction"}


def test_every_module_is_in_a_layer_and_none_in_a_cycle():
    modules = FILES.keys() - {PACKAGE.name}
    assert {name.split(".")[1] for name in modules} == {*MAY_IMPORT, "__main__"}
    TopologicalSorter({name: modules & imports(name) for name in modules}).prepare()


def test_type_checkers_and_users_see_the_same_names():
    tree = ast.parse(FILES[PACKAGE.name].read_bytes())
    typed = [alias.name for node in ast.walk(tree) if getattr(node, "level", 0) for alias in node.names]
    assert sorted(typed) == firedrake_leak.__all__
    assert all(getattr(firedrake_leak, name).__doc__ for name in typed)
    assert (PACKAGE / "py.typed").exists() and not hasattr(firedrake_leak, "read_surveys")


IMPORT_EVERYTHING = """
import sys
import firedrake_leak
assert not {"firedrake", "numpy"} & sys.modules.keys()

import logging, os, signal, warnings
import firedrake, matplotlib, numpy, pandas, pyadjoint, scipy.optimize
from firedrake.petsc import PETSc

def state():
    tape = pyadjoint.get_working_tape()
    return (
        tape, tape and len(tape.get_blocks()), pyadjoint.annotate_tape(), str(firedrake.parameters),
        PETSc.Options().getAll(), dict(os.environ), list(warnings.filters), list(logging.root.handlers),
        signal.getsignal(signal.SIGINT), numpy.geterr(), numpy.get_printoptions(), str(numpy.random.get_state()),
        dict(dict.items(matplotlib.rcParams)), {"firedrake.adjoint", "matplotlib.pyplot"} & sys.modules.keys(),
    )

before = state()
from firedrake_leak import *
for old, new in zip(before, state()):
    assert old == new, (old, new)
"""


def test_importing_starts_no_tape_and_changes_no_global_state():
    done = subprocess.run([sys.executable, "-c", IMPORT_EVERYTHING], cwd=PACKAGE.parent, capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (0, ""), done.stderr
