import json

import pytest
from typer.testing import CliRunner

from stopflow.cli import app
from tests.api.long_runs import codes, refused, serving, until

QUICK = {"steps": ["rank", "fit"], "effort": "quick", "kinetics": {"mechanism": "A -> B"}}


@pytest.fixture(scope="module")
def served(_calibrated_folder, tmp_path_factory):
    with serving(_calibrated_folder, tmp_path_factory.mktemp("series") / "data") as (service, client):
        sample = client.request("POST", "/simulator/samples/one-step/load")
        client.request("PUT", "/simulator/sample", json=sample | {"activation_energies": {"k1": 71}})
        yield service, client


def test_repeats_are_ordinary_runs_and_are_fitted_together(served):
    _, client = served
    series = client.series(name="again", duration_s=1, recipe=QUICK).wait()
    shots = series.shots()
    assert [(shot.info["kind"], shot.state, shot.info["request"]["series"]) for shot in shots] == [
        ("shot", "done", series.id)
    ] * 3
    assert [analysis["state"] for analysis in shots[0].info["analyses"]] == ["done", "done"]
    result = client.request("GET", f"/series/{series.id}/result")
    assert result == series.result().to_dict()
    assert result["fit"]["repeats"]["k1"]["values"] == pytest.approx([4] * 3, rel=0.01)
    assert refused(client, f"/series/{shots[0].id}", None, "GET")[0] == 404


def test_a_temperature_series_gives_the_activation_energy_and_sets_the_bath_back(served):
    service, client = served
    series = client.series(temperatures_c=[35, 10, 20], duration_s=2, recipe=QUICK)
    result = series.result()
    assert result["fit"]["parameters"]["Ea_k1"]["value"] == pytest.approx(71, rel=0.03)
    assert result["fit"]["parameters"]["k1"]["value"] == pytest.approx(4, rel=0.01)
    assert [experiment["temperature_c"] for experiment in result["experiments"]] == [35, 10, 20]
    assert [shot.info["request"]["bath_c"] for shot in series.shots()] == pytest.approx(
        [35, 10, 20], abs=0.05
    )
    assert service.simulator.cell.bath_target_c == 25


def test_the_command_prints_the_joint_result(served):
    arguments = ["series", "--temperatures", "24,26", "--duration", "1", "--json", "--url", served[0].url]
    result = json.loads(CliRunner().invoke(app, arguments, catch_exceptions=False).stdout)
    assert result["fit"]["parameters"]["Ea_k1"]["value"] == pytest.approx(71, rel=0.03)


def test_an_abort_keeps_the_shots_and_analyses_them(served):
    service, client = served
    body = {"temperatures_c": [20, 30], "repeats": 100, "duration_s": 1, "recipe": QUICK}
    ids = {
        client.request("POST", "/series", json=body, headers={"Idempotency-Key": "once"})["id"]
        for _ in range(2)
    }
    (series,) = map(client.run, ids)
    until(lambda: len(series.shots()) > 2)
    assert refused(client, "/shots", {})[0] == refused(client, "/series", {})[0] == 409
    assert client.abort()["state"] == "idle"
    assert series.state == "aborted"
    assert not service.simulator.board.push_is_on
    made = [shot for shot in series.shots() if shot.wait().state == "done"]
    assert len(series.result()["fit"]["repeats"]["k1"]["values"]) == len(made) >= 2


def test_a_bath_that_cannot_hold_its_temperature_costs_no_shot(served):
    service, client = served
    service.simulator.bath.low_level, pushes = True, service.simulator.board.pushes
    series = client.series(temperatures_c=[15]).wait()
    service.simulator.bath.low_level = False
    assert (series.state, series.shots(), service.simulator.board.pushes) == ("failed", [], pushes)
    assert "LOW LEVEL" in series.info["reason"]
    assert client.reset()["state"] == "idle"


def test_a_bath_s_warning_ends_nothing_and_goes_with_each_shot(served, monkeypatch):
    service, client = served
    monkeypatch.setattr(service.simulator.bath, "warning", "-20 WARNING: CLEAN CONDENSER")
    series = client.series(temperatures_c=[25], repeats=2, duration_s=1, recipe=QUICK).wait()
    assert series.state == "done"
    assert ["CLEAN CONDENSER" in shot.data().attrs["warnings"] for shot in series.shots()] == [True] * 2
    assert "bath_warning" in codes(series.result())


def test_a_computer_that_stalls_in_every_push_still_completes_the_series(served, monkeypatch):
    service, client = served
    push = service.station.instrument.bench.push
    fire = push.fire
    monkeypatch.setattr(push, "fire", lambda *limit: (fire(*limit), service.simulator.board.stall(1.1)))
    series = client.series(repeats=2, duration_s=2, recipe=QUICK).wait()
    assert series.state == "done"
    assert series.result()["fit"]["repeats"]["k1"]["values"] == pytest.approx([4] * 2, rel=0.01)


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ({"repeats": 0}, "repeats"),
        ({"repeats": 101, "temperatures_c": [10, 20]}, "at most 200 shots"),
        ({"temperatures_c": [20, 298]}, "298 °C is outside"),
        ({"temperatures_c": [20], "temperature_c": 25}, "not both"),
        ({"temperatures_c": [20, 30], "recipe": {"repeats": True}}, "cannot be averaged"),
        ({"recipe": {"kinetics": {"temperature_law": "eyring"}}}, "two different"),
        ({"wavelength_nm": 900}, "outside the calibrated"),
    ],
)
def test_a_bad_request_is_refused_before_anything_is_done(served, body, cause):
    service, client = served
    before_s = service.simulator.now_s
    status, message = refused(client, "/series", body)
    assert (status, service.simulator.now_s) == (422, before_s)
    assert cause in message
