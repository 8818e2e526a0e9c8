"""How good a fit is: the size of its misfit, its systematic errors, and the choice of a model.

Start with validating.py, which is `noisy_langevin.validate`.
"""
