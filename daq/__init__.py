"""The instrument: time base, procedures and state."""
