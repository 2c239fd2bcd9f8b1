"""Analyses as jobs: the worker, its executors, and work on whole files and folders."""
