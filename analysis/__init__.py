"""From measured data to a result."""
