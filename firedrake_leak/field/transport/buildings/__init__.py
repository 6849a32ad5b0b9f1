"""Transport round buildings: a mass-consistent wind with wakes, and steady convection–diffusion in three dimensions."""
