"""What the instrument and the bench do between the concentrations and the data."""
