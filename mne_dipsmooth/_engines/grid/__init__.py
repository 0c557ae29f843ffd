"""The grid smoother.

The data are a sum of components, each a time course times a field. Given the courses,
the fields are Gaussian, and a dipole's map is one scan of the grid. Given the fields,
the courses are Gaussian. A search adds, splits, moves and removes dipoles, and the
explanations that it meets are averaged by their evidence. doc/method.rst has the
equations.
"""
