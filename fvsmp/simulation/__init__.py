"""Monte Carlo simulation: a check on the solver that shares only the model and the laws with it."""
