"""A physical model of the rig, and servers that speak its devices' own protocols."""
