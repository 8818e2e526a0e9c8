"""The likelihood of the whole series, by a filter on a grid of x."""
