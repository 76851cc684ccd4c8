"""The types of arrays. A State's field has one dimension, unless its type names more."""

from typing import Annotated

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float32]
Doubles = NDArray[np.float64]
Complexes = NDArray[np.complex64]
Integers = NDArray[np.int64]

FloatRows = Annotated[Floats, 2]
DoubleRows = Annotated[Doubles, 2]
FloatStack = Annotated[Floats, 3]
DoubleStack = Annotated[Doubles, 3]
