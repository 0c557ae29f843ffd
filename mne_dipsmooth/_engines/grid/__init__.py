"""The grid smoother.

Each of ``max_dipoles`` slots is a Markov chain over off, or (place, strength level,
still or moving): the model of Vivaldi and Sorrentino with the moments integrated
out. One slot given the others is a finite hidden Markov model, so its whole path
can be drawn exactly, and a Gibbs sweep does so for each in turn. doc/method.rst has
the equations.
"""
