"""Install what setup.cfg asks for and this Python lacks, leaving Firedrake and all that it stands on untouched."""

import argparse
import configparser
import subprocess
import sys
import tempfile
from importlib import metadata
from pathlib import Path

from packaging.requirements import Requirement  # comes with Firedrake
from packaging.utils import canonicalize_name

SETUP_CFG = Path(__file__).resolve().parents[1] / "setup.cfg"
# A developer's build of Firedrake does not list the last three among its requirements.
COMPILED_TOGETHER = ("firedrake", "petsc", "petsc4py", "h5py")


def wanted(extras: list[str]) -> list[Requirement]:
    """Return the package's requirements, with those of the given extras."""
    config = configparser.ConfigParser()
    config.read(SETUP_CFG, encoding="utf-8")
    lists = [config["options"]["install_requires"], *(config["options.extras_require"][extra] for extra in extras)]
    return [Requirement(line) for text in lists for line in text.splitlines() if line]


def applies(requirement: Requirement) -> bool:
    """Say whether a requirement holds on this machine, with no extra asked for."""
    return requirement.marker is None or requirement.marker.evaluate({"extra": ""})


def is_met(requirement: Requirement) -> bool:
    """Say whether a fitting version is installed."""
    try:
        return requirement.specifier.contains(metadata.version(requirement.name), prereleases=True)
    except metadata.PackageNotFoundError:
        return False


def held_versions() -> dict[str, str]:
    """Return the installed version of Firedrake and of everything that it needs, directly or not."""
    versions: dict[str, str] = {}
    names = list(COMPILED_TOGETHER)
    while names:
        name = canonicalize_name(names.pop())
        if name not in versions and is_met(Requirement(name)):
            versions[name] = metadata.version(name)
            names += [need.name for need in map(Requirement, metadata.requires(name) or []) if applies(need)]
    return versions


def install(requirements: list[Requirement]) -> int:
    """Run pip, and return its exit status. It fails rather than replace a package that Firedrake stands on."""
    with tempfile.TemporaryDirectory() as folder:
        constraints = Path(folder, "held-for-firedrake.txt")
        constraints.write_text("".join(f"{name}=={version}\n" for name, version in held_versions().items()))
        return subprocess.call([sys.executable, "-m", "pip", "install", "-c", constraints, *map(str, requirements)])


def main() -> int:
    """Return 0 if every requirement is met."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("extras", nargs="*", help="extras of setup.cfg")
    parser.add_argument("--check", action="store_true", help="install nothing; exit with 1 if something is missing")
    arguments = parser.parse_args()
    requirements = [need for need in wanted(arguments.extras) if applies(need)]
    if all(map(is_met, requirements)):
        return 0
    return 1 if arguments.check else install(requirements)


if __name__ == "__main__":
    sys.exit(main())
