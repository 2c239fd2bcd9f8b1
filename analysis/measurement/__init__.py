"""What the instrument does between the concentrations and the data: its clock and its averaging."""
