"""Run a benchmark by name: ``python -m benchmarks [NAME [ARGUMENT...]]``. With no name, it runs ``speed``."""

import runpy
import sys

BENCHMARKS = {
    "speed": "the scoreboard; and gradients, solvers and whole inversions, each against its baseline",
    "growth": "time and memory at ten times the unknowns, steps, beams, leaks and hours of readings",
    "memory": "5,000 iterations, and 5,000 time steps within a budget",
    "reading": "time and memory of `check`, on long files and on a wide one",
    "ranks": "two MPI ranks against one, on a field survey and on a large mesh",
    "large": "half a million unknowns in three dimensions",
    "own_pde": "the plugin on a user's own solves: sweeps, the count of leaks, and error bars on coarse meshes",
    "newton": "Newton's method with the paper's α, in units of one gradient's time",
    "random_boxes": "accuracy and intervals on random box surveys",
    "scoreboard": "the real releases at six sites, and the steady excerpts of two long records",
    "field_speed": "time and memory of `locate` on the real releases",
    "moving": "whole commands on one and on ten hours of moving readings",
    "buildings": "among buildings: wind tunnels, whole commands, the solves beside bare PETSc, and growth",
    "prairie_grass": "the transport alone, against measured cross-wind integrals",
    "held_out": "the constants that were chosen on the real releases, with each site left out",
    "calibration": "intervals and false alarms on simulated field surveys",
    "planning": "planned layouts against others and beside chama; their promises against `monitor`; and speed",
    "monitoring": "leaks that start and stop: real releases, intervals, speed, and two ranks",
    "unattended": "`monitor` on a simulated year of hourly files, and the delays of its alerts on real releases",
}

if __name__ == "__main__":
    name = sys.argv.pop(1) if len(sys.argv) > 1 else "speed"
    if name not in BENCHMARKS:
        print(__doc__, *(f"  {each:<14}{what}" for each, what in BENCHMARKS.items()), sep="\n")
        sys.exit(0 if name in ("-h", "--help") else 2)
    runpy.run_module(f"{__package__}.{name}", run_name="__main__", alter_sys=True)
