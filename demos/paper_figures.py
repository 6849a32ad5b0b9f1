"""The figures that paper.py draws."""

import numpy as np
from firedrake.pyplot import tripcolor
from matplotlib.figure import Figure

COLOURS = {"basic": "tab:blue", "sliding": "tab:orange", "newton": "tab:green"}


def draw_concentrations(pictures, moments, truth):
    """One row for each (measure, states): the true leaks are crosses, and the found ones are dots sized by rate."""
    figure = Figure(figsize=(9, 0.4 + 1.65 * len(pictures)), dpi=90, layout="constrained")
    grid = figure.subplots(len(pictures), len(moments), sharex=True, sharey=True, squeeze=False)
    highest = np.quantile(pictures["true"][1][-1].dat.data_ro, 0.998)  # a point source's peak is infinite
    for row, (name, (measure, states)) in zip(grid, pictures.items(), strict=True):
        for axes, state in zip(row, states, strict=True):
            colours = tripcolor(state, axes=axes, vmin=0, vmax=highest, cmap="Oranges", num_sample_points=3)
            if measure is not truth:
                axes.scatter(*measure.points.T, s=2 + 900 * measure.rates, color="tab:cyan", linewidths=0)
            axes.scatter(*truth.points.T, s=25, color="black", marker="x", linewidths=1)
            axes.set(aspect="equal", xlim=(0, 0.5), ylim=(0, 0.5), xticks=(0, 0.5), yticks=(0, 0.5))
        row[0].set_ylabel(name)
    for axes, moment in zip(grid[0], moments, strict=True):
        axes.set_title(f"t = {moment}")
    figure.colorbar(colours, ax=grid, label="concentration u", extend="max", shrink=0.8)
    return figure


def draw_convergence(solvers):
    """The objective against iterations and CPU time, the number of leaks, and the inner iterations."""
    figure = Figure(figsize=(9, 5.6), dpi=90, layout="constrained")
    by_iteration, by_time, leaks, inner = figure.subplots(2, 2).flat
    for name, solver in solvers.items():
        history, style = solver.history[1:], {"color": COLOURS[name], "label": name, "linewidth": 1.2}
        iterations, objective = [entry.iteration for entry in history], [entry.objective for entry in history]
        by_iteration.loglog(iterations, objective, **style)
        by_time.loglog([entry.cpu_time for entry in history], objective, **style)
        merged = history if name == "newton" else history[9::10]  # between mergings, new leaks pile up
        leaks.semilogx([entry.iteration for entry in merged], [entry.leaks for entry in merged], **style)
        inner.semilogx(iterations, np.cumsum([entry.inner_iterations for entry in history]) / iterations, **style)
    by_iteration.set(xlabel="iteration", ylabel="objective")
    by_time.set(xlabel="CPU time (s)", ylabel="objective")
    leaks.set(xlabel="iteration", ylabel="leaks, after merging", ylim=(0, None))
    leaks.yaxis.get_major_locator().set_params(integer=True)
    inner.set(xlabel="iteration", ylabel="inner iterations, mean so far", ylim=(0, None))
    inner.set_yscale("symlog", linthresh=1)
    by_iteration.legend()
    return figure
