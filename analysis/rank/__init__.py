"""How many absorbers: the noise model and the rank tests."""
