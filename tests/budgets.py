"""What must hold of the errors of any fit."""

import numpy as np
import pytest


def assert_adds_up(fit):
    """Each budget sums to its standard error, and the covariance gives the same."""
    for estimate in fit["parameters"].values():
        assert np.linalg.norm(list(estimate["budget"].values())) == pytest.approx(estimate["standard_error"])
    covariance = fit["covariance"]
    errors = np.sqrt(np.diag(covariance["matrix"])) * covariance["scales"]
    assert errors == pytest.approx([fit["parameters"][name]["standard_error"] for name in covariance["of"]])


def largest_source(estimate):
    return max(estimate["budget"], key=estimate["budget"].get)
