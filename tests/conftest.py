"""What every test shares: MPI settings, a clean tape, and the reference cases."""

import gc
import os
import signal
import subprocess
import sys
from functools import partial
from pathlib import Path

import pytest

pytest_plugins = ["tests.samples"]

for name, value in {
    "OMP_NUM_THREADS": "1",
    "PETSC_OPTIONS": "-options_left 0",  # PETSc reads pytest's flags too, and would list them as unused
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "OMPI_MCA_mpi_yield_when_idle": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
}.items():
    os.environ.setdefault(name, value)

# A job in a shell's background ignores Ctrl-C, which some tests press.
signal.signal(signal.SIGINT, signal.default_int_handler)


def reset_tape():
    if pyadjoint := sys.modules.get("pyadjoint"):
        pyadjoint.pause_annotation()
        pyadjoint.set_working_tape(pyadjoint.Tape())


@pytest.fixture(autouse=True)
def clean_tape():
    """Each test starts with an empty tape and annotation off, and leaves them so."""
    reset_tape()
    yield
    reset_tape()


@pytest.fixture(autouse=True)
def nothing_frozen():
    """The command hides its imports from the garbage collector. Hypothesis would then think its own objects lost."""
    yield
    gc.unfreeze()


@pytest.fixture(autouse=True)
def children_outside_our_mpi_job(monkeypatch):
    """Starting MPI adds variables behind ``os.environ``'s back, and ``mpiexec`` refuses to run if it inherits them."""
    monkeypatch.setattr(subprocess, "run", partial(subprocess.run, env=os.environ))


@pytest.fixture(scope="session", autouse=True)
def private_footprints(tmp_path_factory):
    """Footprints round buildings are solved afresh in each run of the tests, and stay out of the user's cache."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("FIREDRAKE_LEAK_FOOTPRINTS", str(tmp_path_factory.mktemp("footprints")))
        yield


@pytest.fixture
def coarse_buildings(monkeypatch):
    """For speed, meshes round buildings have half the usual cells along each axis, and half the spare directions."""
    from firedrake_leak.field.transport.buildings import plume
    from firedrake_leak.field.transport.buildings.site import BuiltSite

    monkeypatch.setattr(BuiltSite, "of", staticmethod(partial(BuiltSite.of, refinement=0.5)))
    monkeypatch.setattr(plume, "SWING", plume.SWING / 2)


@pytest.fixture(scope="session")
def cases():
    """The folder of reference surveys, which is kept beside the checkout and not in it."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "cases"
    if not folder.is_dir():
        pytest.skip(f"the reference cases are not in {folder}")
    return folder
