"""Before an experiment is made: a mechanism's curves, and the experiment that would teach the most."""
