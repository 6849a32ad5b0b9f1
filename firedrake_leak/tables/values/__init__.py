"""What a cell or a heading may spell: numbers, angles, units and time zones."""
