"""What can be read off a tape: whether it is sound, the residuals of its functional, and their derivatives."""
