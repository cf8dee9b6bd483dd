"""A checked path, as the filters receive it."""

import numpy as np

from pmbm_slam_ros.models.geometry import PATH_SIZE

# `value` is the delay in m and the four wrapped angles, and `noise` their positive definite covariance. An
# entry that is not `measured` has the value 0 and an identity row and column in `noise`.
PATH = np.dtype(
    [
        ("value", np.float64, (PATH_SIZE,)),
        ("noise", np.float64, (PATH_SIZE, PATH_SIZE)),
        ("measured", np.uint8, (PATH_SIZE,)),  # numba has no nested arrays of bool
    ],
    align=True,
)
