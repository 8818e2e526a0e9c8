"""The paper's method: conditional moments, the distance F, and two optimizers."""
