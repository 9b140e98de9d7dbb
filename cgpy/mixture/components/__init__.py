"""A mixture's kernel k(y; xi), and the measures Q0 and P0 of its parameters xi.

Each model has two faces: a measure in NumPy, which users pass and a fit's summaries use, and a
kernel in JAX, which the sampler runs.

- `measure.py` says what a measure can do, and `kernel.py` what the sampler asks of a kernel.
- `gaussian.py`, `diagonal.py` and `poisson.py` each hold both faces of a conjugate model.
  `student.py` is the density that the first two share.
- `learnt.py` makes the first two learn their scale, and `background.py` makes P0 learn its shape.
- `custom.py` makes a kernel of a user's NumPyro distributions, and `empirical.py` makes a measure.
"""
