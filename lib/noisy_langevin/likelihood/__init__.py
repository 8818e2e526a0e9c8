"""The fit by maximum likelihood, in three jobs.

filter/ computes log L and its gradient, search/ finds the maximum and its errors, and diagnosis/
asks whether the model describes the series. Start with estimator.py, which calls all three. For a
linear model, ../gaussian/ does the first two jobs.
"""
