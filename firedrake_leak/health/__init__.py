"""Whether a site is being watched: faults of its instruments and clocks, and what is seen of a leak that stopped."""
