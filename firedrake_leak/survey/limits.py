"""Sizes past which a survey is refused at once. Each is far above real use."""

MAX_BEAMS = 10_000
MAX_BOX_NODES = 1_000_000
MAX_BOX_READINGS = 50_000_000  # times × beams, which are held as one dense array
MAX_SITE_METRES = 10_000.0  # one anemometer says little about the wind farther off
MAX_HEIGHT_METRES = 200.0  # the surface layer is no deeper; more is nearly always a height above sea level
MAX_BUILDINGS = 200
MAX_BUILT_SITE_METRES = 2_000.0  # of a site with buildings, which one mesh must cover
