"""An affine variational inequality with four quadratic constraints, three of them active.

After Rosen and Suzuki (1965), with the data of example/suzuki_rosen.jl in the package
VariationalInequality.jl. The solution is (0, 1, 2, -1, 44).
"""

import numpy as np

import eqmodel as eq

SLOPE = np.array(
    [
        [3.0006, 0.0212, 0.0141, 0.0215, 0.0088],
        [0.0212, 3.7093, 0.4708, 0.7193, 0.2930],
        [0.0141, 0.4708, 4.3125, 0.4775, 0.1945],
        [0.0215, 0.7193, 0.4775, 3.7295, 0.2971],
        [0.0088, 0.2930, 0.1945, 0.2971, 3.1210],
    ]
)
SQUARES = np.array([[1, 1, 2, 1, 0], [4, 4, 5, 4, 0], [4, 7, 5, 7, 0], [7, 4, 5, 1, 0]])
LINEAR = np.array([[-5, -5, -21, 7, 1], [-2, -8, -18, 4, 1], [-8, -5, -21, 4, 1], [1, -8, -21, 4, 1]])

model = eq.VariationalInequality("Rosen-Suzuki")
offset = model.parameter("offset", [1.5849, -15.8236, -13.1763, -12.0172, -138.7089])
allowance = model.parameter("allowance", [0, 24, 30, 15])

x = model.variable("x", 5)
model.operator(x, SLOPE @ x + offset)
limits = model.subject_to(SQUARES @ x**2 + LINEAR @ x <= allowance, name="limits")
