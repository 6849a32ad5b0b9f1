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
    """The objective and its excess over the lowest found, by iteration and by time; the leaks; the inner iterations."""
    figure = Figure(figsize=(10.5, 5.6), dpi=90, layout="constrained")
    (*by_iteration, leaks), (*by_time, inner) = figure.subplots(2, 3)
    lowest = min(entry.objective for solver in solvers.values() for entry in solver.history)
    for name, solver in solvers.items():
        history, style = solver.history[1:], {"color": COLOURS[name], "label": name, "linewidth": 1.2}
        iterations, seconds, objective = np.transpose([(e.iteration, e.cpu_time, e.objective) for e in history])
        for (whole, excess), along in ((by_iteration, iterations), (by_time, seconds)):
            whole.loglog(along, objective, **style)
            excess.loglog(along, objective / lowest - 1, **style)
        merged = history if name == "newton" else history[9::10]  # between mergings, new leaks pile up
        leaks.semilogx([entry.iteration for entry in merged], [entry.leaks for entry in merged], **style)
        inner.semilogx(iterations, np.cumsum([entry.inner_iterations for entry in history]) / iterations, **style)
    for (whole, excess), label in ((by_iteration, "iteration"), (by_time, "CPU time (s)")):
        whole.set(xlabel=label, ylabel="objective")
        excess.set(xlabel=label, ylabel="objective ÷ lowest − 1", ylim=(1e-4, None))
    leaks.set(xlabel="iteration", ylabel="leaks, after merging", ylim=(0, None))
    leaks.yaxis.get_major_locator().set_params(integer=True)
    inner.set_yscale("symlog", linthresh=1)
    inner.set(xlabel="iteration", ylabel="inner iterations, mean so far", ylim=(0, 2 * inner.dataLim.ymax + 1))
    by_iteration[0].legend()
    return figure
