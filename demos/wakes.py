"""A leak in a building's wake, found with the three-dimensional model that a survey with buildings gets.

This is the yard of building.py. There we wrote our own model, in two dimensions, and its wind was potential flow, which
closes up behind the building as smoothly as it parts before it. Real air separates, and turns back in a cavity behind
the building. Here we only describe the site, and the package makes the mesh, the wind and the footprints.
The first run takes about a minute, and later ones read its solves from the cache.
Run it as: python demos/wakes.py. It draws wakes.png in the current folder.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import firedrake_leak as leak

# The building is 12 m by 10 m, and 6 m high. Lasers at two corners look at mirrors on the fence, at a height of 1.6 m.
buildings = pd.DataFrame([{"name": "Hall", "x_m": 30, "y_m": 20, "length_m": 12, "width_m": 10, "height_m": 6}])
paths = [(1, 1, *mirror) for mirror in [(8, 40), (60, 7), (60, 20)]]
paths += [(59, 39, *mirror) for mirror in [(0, 33), (36, 0), (44, 0), (60, 0)]]
beams = pd.DataFrame(paths, columns=["x0_m", "y0_m", "x1_m", "y1_m"]).assign(beam=list("ABCDEFG"), height_m=1.6)

# For two hours the wind swings about the west. There is a reading of each beam every two minutes.
rng = np.random.default_rng(0)
times = pd.date_range("2026-05-04 10:00", periods=60, freq="2min")
wind = pd.DataFrame({"time": times, "speed_m_s": 4.0, "from_deg": 270 + 35 * np.sin(np.linspace(0, 4 * np.pi, 60))})
readings = pd.DataFrame({"time": times.repeat(len(beams)), "beam": np.tile(beams["beam"], len(times)), "ppm": 2.0})


def survey(readings, **site):
    """The keywords are those of survey.toml, with a DataFrame in place of each file."""
    search = {"x": [3, 57], "y": [3, 37], "height": 1.0}
    tables = {"beams": beams, "wind": wind, "readings": readings}
    return leak.make_survey(name="Yard", gas="CH4", wind_height=10, roughness=0.03, search=search, **tables, **site)


# `predict` gives the gas that a leak adds to each reading. Ours is 2.5 m behind the building, and gives off 3 kg/h.
# We add a background of 2 ppm, a scatter of a quarter for the gusts, and the instruments' noise.
true_point, true_rate = (38.5, 19.0, 1.0), 3.0
gas = leak.predict(survey(readings, buildings=buildings), [true_point], [true_rate])
readings["ppm"] = 2 + rng.gamma(16, gas / 16) + rng.normal(0, 0.02, len(gas))

# Locate the leak twice: with the building, and as if the ground were open. The readings came from the first model, so
# this shows what the building does to the answer, and not how accurate the model is. The manual has measured scores.
result, open_ground = leak.locate(survey(readings, buildings=buildings)), leak.locate(survey(readings))
for name, each in (("with the building", result), ("as open ground", open_ground)):
    print(f"{name}:", *(f"{found.rate:.1f} kg/h at ({found.x:.1f}, {found.y:.1f})" for found in each.leaks))

# The cavity mixes the gas up to the roof, so the low beams see less of it than open ground would give them, and a model
# without the building finds too small a leak. `result.plume` has the gas and the wind in the commonest wind direction.
plume = result.plume
figure, axes = plt.subplots(figsize=(8.5, 4.6), layout="constrained")
shades = axes.contourf(plume.x, plume.y, plume.ppm, np.arange(1, 17, 2), cmap="Oranges", extend="max")
figure.colorbar(shades, label=f"ppm above the background, at {plume.height:g} m", location="left")
every = np.s_[::3, ::3]
axes.quiver(plume.x[::3], plume.y[::3], plume.east[every], plume.north[every], color="grey", width=0.002)
axes.plot(*true_point[:2], "kx", label="true leak", zorder=6)
axes.legend()
leak.plot_map(result, ax=axes)
figure.savefig("wakes.png", dpi=90, bbox_inches="tight")
