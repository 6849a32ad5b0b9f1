"""The discrete equation and its time steps, forward and adjoint. It knows nothing of tapes."""
