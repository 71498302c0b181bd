"""Long-horizon multivariate forecasting in JAX and Flax, made for sweeps."""
