"""One filter and one search, for every model that is linear or is treated as Gaussian.

Start with stepping.py and filtering.py, which are Kalman's two steps. kalman.py runs them on a
series, family.py says which models a fit may choose from, and search.py finds the likeliest.
"""
