"""The private interfaces of Firedrake and pyadjoint that the plugin uses. After an upgrade, run these tests first."""

import ast
import ctypes
import re
import signal
import subprocess
import sys
from importlib import metadata
from operator import attrgetter
from pathlib import Path
from types import SimpleNamespace

import firedrake as fd
import firedrake.adjoint  # without it, an assembled number is not taped
import numpy as np
import pyadjoint
import pytest
from finat.element_factory import create_element
from firedrake import dx
from firedrake.adjoint_utils import blocks
from pyadjoint import Control, ReducedFunctional

import firedrake_leak as leak
from firedrake_leak.fem import versions
from firedrake_leak.running import private_tape

PACKAGE = Path(leak.__file__).parent
PLUGIN = [
    PACKAGE / "source.py",
    *(f for part in ("fem", "measure", "model", "optimisation") for f in (PACKAGE / part).rglob("*.py")),
]
NODES = [node for file in PLUGIN for node in ast.walk(ast.parse(file.read_bytes()))]
PAGE = (PACKAGE.parent / "docs" / "architecture.md").read_text(encoding="utf-8")
LISTED = set(
    re.findall(r"\w+", " ".join(re.findall(r"`[^`]*`", PAGE.split("## Private interfaces")[1].split("\n## ")[0])))
)

#: For each object of the fixture below, the attributes that are read and that no public documentation promises.
ATTRIBUTES = {
    "element": ["fiat_equivalent", "complex.is_macrocell"],
    "vector_element": ["base_element"],
    "quadrilaterals": ["finat_element.product.factors"],
    "space": ["cell_node_map", "offset", "dof_dset.lgmap", "dof_dset.size"],
    "mesh": ["cell_set.size"],
    "function": [
        "dat.local_to_global_begin",
        "dat.local_to_global_end",
        "dat.halo_valid",
        "_ad_floating_active",
        "_ad_args",
        "block",
    ],
    "bc": ["_original_arg"],
    "solve": [
        "lhs",
        "rhs",
        "func",
        "bcs",
        "linear",
        "function_space",
        "forward_kwargs",
        "adj_kwargs",
        "problem_J",
        "_ad_solvers",
        "recompute",
    ],
    "solver": ["_problem._constant_jacobian", "_problem.is_linear"],
    "assembly": ["form"],
    "assignment": ["expr"],
    "constant_assignment": ["value"],
    "tape": ["latest_checkpoint", "recompute_count", "marked_control_dependents", "marked_functional_dependencies"],
    "variable": ["is_control_dependent", "checkpoint"],
    "ensemble": ["local_reduced_functional", "gather_functional", "scatter_control"],
}


@pytest.fixture(scope="module")
def objects():
    mesh = fd.UnitIntervalMesh(4)
    V = fd.FunctionSpace(mesh, "CG", 2)
    mu, u, v, bc = leak.DiracMeasure(V), fd.Function(V), fd.TestFunction(V), fd.DirichletBC(V, 0, 1)
    with private_tape():
        a, L = fd.TrialFunction(V) * v * dx, leak.point_source(mu, v)
        fd.LinearVariationalSolver(fd.LinearVariationalProblem(a, L, u, bc, constant_jacobian=True)).solve()
        Jhat = ReducedFunctional(fd.assemble(fd.Function(V).assign(2 * u) ** 2 * dx), Control(mu))

    def first(kind):
        return next(block for block in Jhat.tape.get_blocks() if isinstance(block, kind))

    solve = first(blocks.NonlinearVariationalSolveBlock)
    assert isinstance(solve, blocks.GenericSolveBlock)
    return SimpleNamespace(
        element=create_element(V.ufl_element()),
        vector_element=create_element(fd.VectorElement(V.ufl_element(), dim=2)),
        quadrilaterals=fd.FunctionSpace(fd.UnitSquareMesh(1, 1, quadrilateral=True), "CG", 1),
        space=V,
        mesh=mesh,
        function=u,
        bc=bc,
        solve=solve,
        solver=solve._ad_solvers["forward_nlvs"],
        assembly=first(blocks.AssembleBlock),
        assignment=first(blocks.FunctionAssignBlock),
        constant_assignment=blocks.ConstantAssignBlock(np.zeros(2)),
        tape=Jhat.tape,
        variable=mu.block_variable,
        functional=Jhat,
        ensemble=fd.adjoint.EnsembleReducedFunctional(Jhat.functional, Control(mu), fd.Ensemble(fd.COMM_WORLD, 1)),
    )


@pytest.mark.parametrize("path", [f"{owner}.{path}" for owner, paths in ATTRIBUTES.items() for path in paths])
def test_each_attribute_exists_and_is_listed(objects, path):
    attrgetter(path)(objects)
    assert path.split(".")[-1] in LISTED


def test_no_other_private_attribute_is_read():
    ours = {node.name for node in NODES if isinstance(node, ast.FunctionDef)}
    ours |= {node.id for node in NODES if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store)}
    attributes = [node for node in NODES if isinstance(node, ast.Attribute) and re.match("_[a-z]", node.attr)]
    ours |= {node.attr for node in attributes if isinstance(node.ctx, ast.Store)} | {"_replace"}
    tested = {name for paths in ATTRIBUTES.values() for path in paths for name in path.split(".")}
    assert {node.attr for node in attributes} - ours - tested == set()


def test_no_private_attribute_is_read_with_a_default_that_would_hide_its_loss():
    calls = [
        node for node in NODES if isinstance(node, ast.Call) and getattr(node.func, "id", "") in ("getattr", "hasattr")
    ]
    names = {getattr(call.args[1], "value", "") for call in calls}
    assert {name for name in names if name.startswith("_") and not name.startswith(("__", "_leak"))} == set()


def test_pyadjoint_still_calls_each_hook_that_we_define():
    source = " ".join(file.read_text(encoding="utf-8") for file in Path(pyadjoint.__file__).parent.rglob("*.py"))
    defined = {node.name for node in NODES if isinstance(node, ast.FunctionDef)}
    hooks = {name for name in defined if re.match("_ad_|_apply[UB]|_reduce$", name)}
    assert {name for name in hooks if f".{name}(" not in source} == set()
    assert hooks - LISTED == set()


@pytest.mark.parametrize(("owner", "name"), [("solve", "_ad_solvers"), ("solve", "lhs"), ("bc", "_original_arg")])
def test_a_check_whose_attribute_has_gone_fails_loudly(objects, monkeypatch, owner, name):
    monkeypatch.delattr(getattr(objects, owner), name)
    with pytest.raises(AttributeError, match=name):
        leak.SlidingNewton(leak.SparseProblem(objects.functional, 1.0), {"max_iterations": 0}).solve()


def test_an_untested_version_gets_one_warning(objects, monkeypatch, recwarn):
    for version, count in (("2026.10.3", 0), ("2027.4.0", 2)):
        monkeypatch.setattr(metadata, "version", lambda name, version=version: version)
        versions.warn_if_untested.cache_clear()
        for _ in range(2):
            leak.DiracMeasure(objects.space)
        assert sum(f"but this is {version}" in str(each.message) for each in recwarn) == count


HANDLERS = """
import ctypes, signal
handler_of = ctypes.pythonapi.PyOS_getsig
handler_of.restype = ctypes.c_void_p
signal.signal(signal.SIGHUP, signal.SIG_IGN)
before = {number: handler_of(int(number)) for number in signal.Signals}
from firedrake_leak import locate
assert [number for number in before if handler_of(int(number)) != before[number]] == []
"""


def test_starting_firedrake_leaves_the_signal_handlers_as_they_were():
    subprocess.run([sys.executable, "-c", HANDLERS], check=True, cwd=PACKAGE.parent)


def test_so_does_a_solver_even_if_the_handler_is_c_s_or_is_set_meanwhile(objects):
    def solve(callback):
        objects.functional(leak.DiracMeasure(objects.space, [0.4], [1.0]))
        leak.SlidingNewton(leak.SparseProblem(objects.functional, 1.0), {"callback": callback}).solve()

    exchange = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.c_int, ctypes.c_void_p)(("PyOS_setsig", ctypes.pythonapi))
    try:
        exchange(signal.SIGINT, int(signal.SIG_IGN))  # as a C library would, unknown to Python
        solve(None)
        assert exchange(signal.SIGINT, int(signal.SIG_IGN)) == int(signal.SIG_IGN)
        solve(lambda _: signal.signal(signal.SIGINT, print))
        assert signal.getsignal(signal.SIGINT) is print
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
