"""The types of plain numerical data, which every layer shares."""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Range = tuple[float, float]
