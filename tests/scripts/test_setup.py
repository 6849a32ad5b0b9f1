"""Set-up's choices, locks and messages. The long build itself is never started here."""

import os
import re
import runpy
import shutil
import signal
import subprocess
import sys
from importlib import metadata
from pathlib import Path

import pytest

CHECKOUT = Path(__file__).parents[2]
SCRIPTS = CHECKOUT / "scripts"
BASH = shutil.which("bash")


@pytest.fixture
def env(tmp_path):
    """This Python first on PATH, an empty cache, and a pip that can fetch nothing."""
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    inherited = {name: value for name, value in os.environ.items() if name != "FIREDRAKE_LEAK_BUILD"}
    return inherited | {"PATH": path, "FIREDRAKE_LEAK_CACHE": str(tmp_path / "cache"), "PIP_NO_INDEX": "1"}


def run(*command, **options):
    return subprocess.run(command, capture_output=True, text=True, timeout=60, **options)


def machine(folder, **programs):
    """A PATH with only the shell's basic tools and these one-line programs."""
    folder.mkdir()
    for tool in ("bash", "date", "dirname", "env", "mkdir", "readlink", "rm", "tail"):
        (folder / tool).symlink_to(shutil.which(tool))
    for name, line in programs.items():
        program = folder / name.replace("_", "-")
        program.write_text(f"#!{BASH}\n{line}\n")
        program.chmod(0o755)
    return str(folder)


def pretending(version):
    """The line of a Python that has this version, and can do nothing but tell it."""
    code = f"import sys; sys.version_info = ({version.replace('.', ', ')}); exec(sys.argv[1])"
    tell = f"[[ $1 == -V ]] && echo Python {version} && exit; [[ $2 == *version_info* ]] || exit 1"
    return f'{tell}; exec {sys.executable} -c "{code}" "$2"'


def steps(state, lines):
    """The command that runs these lines with steps.sh, in the folder ``state``."""
    return [BASH, "-euc", f'STATE=$1; cd "$1"; source "$2"; lock; {lines}', "steps", state, SCRIPTS / "steps.sh"]


def test_run_uses_this_checkout_and_this_firedrake_even_inside_another_clone(env, tmp_path):
    (tmp_path / "firedrake_leak").mkdir()
    (tmp_path / "firedrake_leak" / "__init__.py").touch()
    code = "import sys, firedrake_leak; print(sys.prefix, firedrake_leak.__file__); sys.exit(7)"
    done = run(SCRIPTS / "run", "python3", "-c", code, cwd=tmp_path, env=env)
    assert done.stdout == f"{sys.prefix} {CHECKOUT / 'firedrake_leak' / '__init__.py'}\n", done.stderr
    assert done.returncode == 7
    assert not (tmp_path / "cache").exists()


def test_run_offers_the_command(env, tmp_path):
    done = run(SCRIPTS / "run", "firedrake-leak", "--help", cwd=tmp_path, env=env)
    assert done.returncode == 0, done.stderr
    assert "locate" in done.stdout


@pytest.mark.parametrize(
    ("programs", "words"),
    [
        ({}, "only on Debian or Ubuntu"),
        ({"apt_get": "", "dpkg_query": "", "python3": "[[ $1 == -V ]] && echo Python 3.10.12"}, "Python 3.10.12"),
        ({"apt_get": "", "dpkg_query": "", "python3": pretending("3.15.1")}, "no python3.14 on PATH"),
    ],
)
def test_a_machine_that_cannot_build_is_told_how_to_get_firedrake(env, tmp_path, programs, words):
    done = run(SCRIPTS / "run", "true", env=env | {"PATH": machine(tmp_path / "bin", **programs)})
    assert done.returncode == 1
    assert words in done.stderr
    assert "firedrakeproject.org/install" in done.stderr
    assert not (tmp_path / "cache").exists()


@pytest.mark.parametrize("allowed", [True, False])
def test_a_user_gets_the_missing_system_packages_through_sudo(env, tmp_path, allowed):
    path = machine(
        tmp_path / "bin",
        id="echo 1000",
        sudo=f'echo "$@" >>{tmp_path}/asked' if allowed else "exit 1",
        apt_get="exit 1",
        dpkg_query="[[ $4 == gfortran ]] || echo install ok installed",
        python3="[[ $2 == *version_info* ]]",  # recent enough, but it has no Firedrake and makes no environment
    )
    done = run(SCRIPTS / "run", "true", env=env | {"PATH": path})
    if allowed:
        assert (tmp_path / "asked").read_text().endswith("install -y --no-install-recommends gfortran\n")
        assert 'failed at "2/7' in done.stderr
    else:
        assert done.stderr.endswith("administrator to run:\n  apt-get install --no-install-recommends gfortran\n")


def test_a_build_from_source_prefers_the_right_python_to_the_default(env, tmp_path):
    programs = {"python3": pretending("3.15.1"), "python3.14": f'echo "$@" >>{tmp_path}/asked; {pretending("3.14.8")}'}
    path = machine(tmp_path / "bin", apt_get="", dpkg_query="echo install ok installed", **programs)
    assert 'failed at "2/7' in run(SCRIPTS / "run", "true", env=env | {"PATH": path}).stderr
    assert "-m venv" in (tmp_path / "asked").read_text()


def test_a_build_on_an_older_python_is_named_and_left_alone(env, tmp_path):
    version = re.search(r"FIREDRAKE=(\S+)", (SCRIPTS / "build-firedrake.sh").read_text())[1]
    state = tmp_path / "cache" / f"firedrake-{version}"
    for folder in ("done", "venv"):
        (state / folder).mkdir(parents=True)
    for step in ("make_venv", "check_firedrake"):
        (state / "done" / step).touch()
    machine(state / "venv" / "bin", python3=pretending("3.11.7"))
    done = run(SCRIPTS / "setup", env=env | {"PATH": machine(tmp_path / "bin")})
    assert done.returncode == 1 and f"{state} runs on Python 3.11.7" in done.stderr
    assert (state / "venv" / "bin" / "python3").exists()


def test_every_file_asks_for_the_same_python():
    version = (CHECKOUT / ".python-version").read_text().strip()
    assert f"\nPYTHON={version}\n" in (SCRIPTS / "build-firedrake.sh").read_text()
    assert f"python_requires = >={version}\n" in (CHECKOUT / "setup.cfg").read_text()
    assert f'"py{version.replace(".", "")}"' in (CHECKOUT / "pyproject.toml").read_text()


def conda_machine(folder, name="micromamba"):
    """A PATH with no Python and no sudo, whose package manager records its arguments and makes a stand-in Python."""
    python = folder / "python3"
    python.write_text(f'#!{BASH}\necho "$OMPI_CC $HDF5_MPI $*" >>{folder}/python; [[ ! -e {folder}/broken ]]\n')
    python.chmod(0o755)
    create = f'echo "$@" >>{folder}/asked; mkdir -p "$4"/{{bin,conda-meta}}; {shutil.which("cp")} {python} "$4/bin"'
    return machine(folder / "bin", **{name: create})


@pytest.mark.parametrize("manager", ["micromamba", "mamba", "conda"])
def test_the_quick_route_needs_no_root_and_resumes(env, tmp_path, manager):
    env |= {"PATH": conda_machine(tmp_path, manager)}
    (tmp_path / "broken").touch()
    failed = run(SCRIPTS / "run", "python3", "mine.py", env=env)
    assert failed.returncode == 1 and 'failed at "2/5' in failed.stderr and "BUILD=source" in failed.stderr

    (tmp_path / "broken").unlink()
    (tmp_path / "bin" / manager).unlink()
    done = run(SCRIPTS / "run", "python3", "mine.py", env=env)
    assert done.returncode == 0 and "[ cached ] 1/5" in done.stderr
    (asked,) = (tmp_path / "asked").read_text().splitlines()
    assert "--override-channels --channel conda-forge" in asked and "petsc=" in asked
    calls = (tmp_path / "python").read_text().splitlines()
    assert any(call.startswith("gcc ON") and call.endswith("--no-binary h5py h5py") for call in calls)
    assert calls[-1] == "gcc  mine.py"
    assert run(SCRIPTS / "run", "python3", env=env).stderr == ""


@pytest.mark.parametrize(
    ("version", "flags"), [("12", "-g"), ("14.4.0", "-g"), ("15.3.0", "-fno-tree-loop-vectorize -g")]
)
def test_a_compiler_that_vectorises_wrongly_is_kept_from_it(env, tmp_path, version, flags):
    env |= {"PATH": machine(tmp_path / "bin", gcc=f"echo {version}"), "PYOP2_CFLAGS": "-g"}
    script = f'source {SCRIPTS}/environment.sh; use_environment {tmp_path}; echo "$PYOP2_CFLAGS"'
    assert run(BASH, "-euc", script, env=env).stdout == f"{flags}\n"


@pytest.mark.parametrize("done", ["check_firedrake", "build_petsc"])
def test_a_build_from_source_is_not_given_up_for_the_quick_route(env, tmp_path, done):
    version = re.search(r"FIREDRAKE=(\S+)", (SCRIPTS / "build-firedrake.sh").read_text())[1]
    env, state = env | {"PATH": conda_machine(tmp_path)}, tmp_path / "cache" / f"firedrake-{version}"
    for folder in (state / "done", state / "venv" / "bin"):
        folder.mkdir(parents=True)
    (state / "done" / done).touch()
    shutil.copy(tmp_path / "python3", state / "venv" / "bin")
    found = run(SCRIPTS / "setup", env=env)
    assert found.stdout == f"{state / 'venv'}\n" if done == "check_firedrake" else "only on Debian" in found.stderr
    assert not (tmp_path / "asked").exists()


@pytest.mark.parametrize(("route", "words"), [("source", "only on Debian"), ("quick", "must be source or conda-forge")])
def test_the_route_can_be_chosen(env, tmp_path, route, words):
    done = run(SCRIPTS / "setup", env=env | {"PATH": conda_machine(tmp_path), "FIREDRAKE_LEAK_BUILD": route})
    assert done.returncode == 1 and words in done.stderr and not (tmp_path / "asked").exists()


def test_a_failed_step_stops_explains_and_is_the_first_to_run_again(tmp_path):
    build = "a() { echo a >>ran; }; b() { echo b >>ran; cat needed; echo end >>ran; }; once First a; once Second b"
    failed = run(*steps(tmp_path, build))
    assert failed.returncode == 1
    assert all(words in failed.stderr for words in ('failed at "Second"', "cat: needed", str(tmp_path / "setup.log")))

    (tmp_path / "needed").touch()
    assert run(*steps(tmp_path, build)).returncode == 0
    assert (tmp_path / "ran").read_text().split() == ["a", "b", "b", "end"]


@pytest.mark.skipif(not shutil.which("flock"), reason="flock is not installed")
def test_a_second_clone_waits_and_takes_over_an_interrupted_step(tmp_path):
    def start(body):
        command = steps(tmp_path, f"build() {{ {body}; }}; once Build build")
        return subprocess.Popen(command, stderr=subprocess.PIPE, text=True, process_group=0)

    with start("sh -c 'echo started >&3; exec sleep 30'") as first:
        assert "started\n" in first.stderr
        with start("touch built") as second:
            assert second.stderr.readline().startswith("Waiting for another set-up")
            assert not (tmp_path / "built").exists()
            os.killpg(first.pid, signal.SIGTERM)
            assert "Interrupted" in first.stderr.read()
            assert "Build" in second.stderr.read()
    assert (first.returncode, second.returncode) == (130, 0)
    assert (tmp_path / "built").exists()


def test_a_changed_setup_cfg_is_noticed(tmp_path):
    shutil.copytree(SCRIPTS, tmp_path / "scripts")
    for wanted, status in (("numpy>=1", 0), ("numpy>=999", 1), ("numpy>=999; python_version < '3'", 0)):
        (tmp_path / "setup.cfg").write_text(f"[options]\ninstall_requires =\n  {wanted}\n")
        done = run(sys.executable, tmp_path / "scripts" / "dependencies.py", "--check")
        assert (done.returncode, done.stderr) == (status, "")


def test_what_firedrake_stands_on_is_held_and_the_rest_is_free():
    held = runpy.run_path(str(SCRIPTS / "dependencies.py"))["held_versions"]()
    for name in ("firedrake", "petsc4py", "mpi4py", "numpy", "pyadjoint-ad"):
        assert held[name] == metadata.version(name)
    assert "openpyxl" not in held
