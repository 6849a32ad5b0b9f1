"""Monitoring as the readings come in: what is kept from one run to the next, round the inversion of `field`."""
