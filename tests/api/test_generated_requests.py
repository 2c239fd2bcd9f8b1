import os
from contextlib import suppress

import numpy as np
import pytest
import schemathesis
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st
from hypothesis.errors import Unsatisfiable
from schemathesis.core.control import SkipTest

from analysis.io.writing import to_bytes
from benchmarks import designs

# Raise it for a longer search.
EXAMPLES = int(os.environ.get("STOPFLOW_GENERATED_REQUESTS", "6"))


@pytest.mark.filterwarnings("ignore")
def test_generated_requests_draw_no_server_error(service, client, tmp_path):
    (tmp_path / "a.csv").write_bytes(
        to_bytes(designs.random_chain(np.random.default_rng(0), 1, 30, 10).data, "csv")
    )
    run = client.import_file(tmp_path / "a.csv").wait()
    real = {"run_id": run.id, "analysis_id": run.info["analyses"][0]["id"]}
    schema = schemathesis.openapi.from_dict(service.app.openapi())
    operations = [
        found.ok() for found in schema.get_all_operations() if not found.ok().path.endswith("/events")
    ]
    assert len(operations) > 30
    for operation in operations:
        for mode in schemathesis.GenerationMode:

            @settings(
                max_examples=EXAMPLES,
                deadline=None,
                derandomize=True,
                database=None,
                phases=[Phase.generate],
                suppress_health_check=list(HealthCheck),
            )
            @given(operation.as_strategy(generation_mode=mode), st.booleans())
            def ask(case, existing):
                if existing and case.path_parameters:
                    case.path_parameters |= {
                        key: real[key] for key in case.path_parameters.keys() & real.keys()
                    }
                response = case.call(base_url=service.url)
                assert response.status_code < 500, (case.as_curl_command(), response.text)
                if response.status_code == 202:
                    client.abort()

            # A route with no input has no invalid request.
            with suppress(Unsatisfiable, SkipTest):
                ask()
