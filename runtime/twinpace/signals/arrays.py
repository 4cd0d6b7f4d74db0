"""Names for the array types in signatures, and the bound on the numbers in them."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Singles = NDArray[np.float32]
Integers = NDArray[np.int64]
Flags = NDArray[np.bool_]

# Controllers write the largest float32, or near it, for "no value". Anything this large counts as missing.
TOO_LARGE = 1e30
