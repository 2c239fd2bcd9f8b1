import numpy as np
import pytest
from pydantic import ValidationError

from simulators.sample import Sample

BAND = [{"center_nm": 440, "fwhm_nm": 70, "epsilon": 35400}]
TIMES = np.geomspace(1e-3, 100, 50)


def test_a_second_order_step_follows_its_closed_form():
    sample = Sample(mechanism="2 A -> B", rates={"k1": 0.3}, initial={"A": 20}, bands={"A": BAND})
    assert sample.concentrations(TIMES)[:, 0] == pytest.approx(20 / (1 + 2 * 0.3 * 20 * TIMES), rel=1e-6)


def test_a_band_has_its_height_and_width():
    sample = Sample(initial={"A": 20}, bands={"A": BAND})
    assert 20 * sample.absorptivity(np.array([405.0, 440.0]))[:, 0] == pytest.approx([0.354, 0.708])


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"rates": {}}, "rates must give"),
        ({"rates": {"k1": -1}}, "greater than or equal to 0"),
        ({"bands": {"Z": BAND}}, "bands names"),
        ({"initial": {"A": 0}}, "no species"),
        ({"mechanism": "A B"}, "no arrow"),
        ({"mechanism": "A -> 2 A"}, "without bound"),
    ],
)
def test_a_bad_sample_is_refused_with_its_cause(changes, cause):
    with pytest.raises(ValidationError, match=cause):
        Sample(
            **{"mechanism": "A -> B", "rates": {"k1": 1}, "initial": {"A": 20}, "bands": {"A": BAND}}
            | changes
        )
