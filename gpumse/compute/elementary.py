"""The kernels' own exp and log, exposed so that they can be checked."""

import numpy as np

from gpumse.compute.kernel import Kernel, Reals

EXP_AND_LOG = Kernel(
    "exp_and_log",
    "core/elementary.h",
    inputs={"x": Reals()},
    outputs={"exponential": Reals(), "logarithm": Reals()},
    twin=lambda x: (np.exp(x), np.log(x)),
    example=lambda rng, lanes: {"x": rng.uniform(0.01, 5, lanes)},
    tolerance=(1e-15, 5e-7),
)
