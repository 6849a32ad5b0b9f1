"""The convection-diffusion model, the beams that read it, and their blocks on the tape."""
