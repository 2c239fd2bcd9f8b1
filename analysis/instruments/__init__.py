"""From a rig's recorded run to a calibrated Dataset."""
