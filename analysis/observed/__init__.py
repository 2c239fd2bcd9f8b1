"""What a kinetic record shows whatever its mechanism: its phases, and what is amiss at its start."""
