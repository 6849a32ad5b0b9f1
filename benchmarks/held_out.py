"""Do the constants that were chosen on the real releases hold at a site that had no say in them?

Each is moved down and up in turn, and the scoreboard is run again. A site's score is the number of things that its
cases get right. For each site, the value that does best at the other three is then judged on that site alone.
"""

import sys
from contextlib import ExitStack
from unittest.mock import patch

import numpy as np

from .measuring import import_package, print_table
from .scoreboard import NAMES, hits, outcome

SITES = tuple(dict.fromkeys(name.split("-")[0] for name in NAMES))
OTHERS = {
    "POWER": (1.5, 1.85),
    "STRAY_GAS": (0.05, 0.2),
    "GAIN_ERROR": (0.1, 0.22),
    "PATCH": (0.01, 0.04),
}


def scores(**constants: float) -> np.ndarray:
    """Of each site, with these constants in every module of the field model that has them."""
    modules = [module for name, module in sys.modules.items() if name.startswith("firedrake_leak.field.")]
    with ExitStack() as stack:
        for name, value in constants.items():
            owners = [module for module in modules if hasattr(module, name)]
            assert owners, f"the field model has no {name}"
            for module in owners:
                stack.enter_context(patch.object(module, name, value))
        return np.array([sum(sum(hits(outcome(n)).values()) for n in NAMES if n.startswith(site)) for site in SITES])


def main(names: list[str]) -> None:
    """Print the table."""
    import_package()
    usual = scores()
    rows = [["as released", *usual, usual.sum()]]
    for name in names:
        table = np.array([usual, *(scores(**{name: value}) for value in OTHERS[name])])
        rows += [[f"`{name}` = {value}", *row, row.sum()] for value, row in zip(OTHERS[name], table[1:], strict=True)]
        chosen = table[(table.sum(axis=1, keepdims=True) - table).argmax(axis=0), np.arange(len(SITES))]
        rows.append([f"`{name}` chosen without the site", *chosen, chosen.sum()])
    print_table(["score", *SITES, "all"], rows)


if __name__ == "__main__":
    main(sys.argv[1:] or list(OTHERS))
