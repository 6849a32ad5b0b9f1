"""Numerical checks: of the tape before a solver trusts it, and of the fit that it ends on."""
