"""From Datasets to weighted data: screening, repeats, the noise model and the rank."""
