"""The double two-filter particle smoother.

V. Vivaldi and A. Sorrentino, *Bayesian smoothing of dipoles in
Magneto-/Electro-encephalography*. Numbers in brackets are that paper's equations.
``doc/particle_method.rst`` gives each one, its place here, and our choices.
"""
