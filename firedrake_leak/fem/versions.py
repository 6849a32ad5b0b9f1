"""The releases of Firedrake and pyadjoint whose private interfaces have been tested; see docs/architecture.md."""

import warnings
from functools import cache
from importlib import metadata

#: For each distribution, the year and month of the releases that are tested.
TESTED = {"firedrake": "2026.10", "pyadjoint-ad": "2026.10"}


@cache
def warn_if_untested() -> None:
    """Warn, once, if the installed Firedrake or pyadjoint is not a release that the tests were run on."""
    for name, tested in TESTED.items():
        try:
            installed = metadata.version(name)
        except metadata.PackageNotFoundError:
            installed = "an unknown version"
        if not f"{installed}.".startswith(f"{tested}."):
            warnings.warn(
                f"firedrake_leak relies on private interfaces of {name}, and is tested with {tested}, but this is "
                f"{installed}: run its tests/test_private_interfaces.py before you trust a result",
                stacklevel=3,
            )
