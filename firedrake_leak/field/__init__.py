"""Field surveys: leaks outdoors, under a recorded wind. Only `simulation` can be imported without Firedrake."""
