"""The error by which our own models say that a value has left the range in which they work."""


class OutOfRange(ValueError, ArithmeticError):
    """A value such as a negative diffusivity.

    To a caller it is bad input, and so a ``ValueError``. The solvers take any ``ArithmeticError`` in a trial step to
    mean that the step was too long, and shorten it.
    """
