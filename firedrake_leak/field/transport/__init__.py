"""How gas gets from a leak to the beams: wind, stability, plumes and footprints."""
