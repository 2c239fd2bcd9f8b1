import csv
import json
import os
import signal
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import psutil
import pytest

import stopflow
from analysis.io.writing import to_bytes
from benchmarks.kills import kill_repeatedly
from benchmarks.served import served
from tests.stopflow.measured import write_chain
from tests.waiting import until

TABLES = Path(__file__).parents[1] / "tables"


def test_the_demo_prints_one_json_result_and_writes_its_files(tmp_path):
    command = [sys.executable, "-m", "stopflow", "demo", "--json", "--speed", "inf", "--out", "answer"]
    result = json.loads(subprocess.run(command, cwd=tmp_path, capture_output=True, check=True).stdout)
    assert [p["value"] for p in result["fit"]["parameters"].values()] == pytest.approx([12, 1.5], rel=0.01)
    assert {"run.nc", "result.json", "parameters.csv", "spectra.csv", "report.html"} <= {
        path.name for path in (tmp_path / "answer").iterdir()
    }
    assert [path.name for path in tmp_path.iterdir()] == ["answer"]


def test_analyze_prints_the_answer_and_its_tables_give_back_the_numbers(run, tmp_path):
    chain = write_chain(tmp_path / "=shot.csv")
    (tmp_path / "recipe.toml").write_text(
        'effort = “quick”\r\n[kinetics]\r\nmechanism = "A -> B"\r\n', encoding="utf-16"
    )
    flags = ["--recipe", tmp_path / "recipe.toml", "--mechanism", "X -> Y -> Z", "--out", tmp_path / "out"]
    status, printed, _ = run("analyze", tmp_path / "=shot.csv", *flags)
    assert (status, "Absorbers: 3" in printed, "X -> Y -> Z" in printed) == (0, True, True)
    with (tmp_path / "out" / "parameters.csv").open(encoding="utf-8-sig") as table:
        assert [float(row["value"]) for row in csv.DictReader(table)] == pytest.approx(chain.rates, rel=0.01)
    assert [part.attrs["part"] for part in stopflow.read_all(tmp_path / "out" / "profiles.csv")] == [
        "X",
        "Y",
        "Z",
    ]


def test_inspect_and_export(run, tmp_path):
    chain = write_chain(tmp_path / "shot.csv")
    chain.data["data"][:, 0] = 0.0
    (tmp_path / "shot.csv").write_bytes(to_bytes(chain.data, "csv"))
    found = json.loads(run("inspect", tmp_path / "shot.csv", "--json")[1])
    assert (found["shape"], found["axes"]["time"]["unit"], found["channels_set_aside"]) == (
        [100, 54],
        "s",
        [280],
    )
    assert "100 by 54" in run("inspect", tmp_path / "shot.csv")[1]
    assert run("export", tmp_path / "shot.csv", "--to", tmp_path / "new" / "shot.xlsx")[0] == 0
    assert stopflow.read(tmp_path / "new" / "shot.xlsx")["data"].values == pytest.approx(
        chain.data["data"].values
    )


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["analyze", "absent.csv"], "absent.csv"),
        (["analyze", "ragged.csv"], "line 3"),
        (["analyze", "shot.csv", "--mechanism", "A B"], "no arrow"),
        (["analyze", "shot.csv", "--components", "0"], "components"),
        (["analyze", "shot.csv", "--recipe", "ragged.csv"], "not valid TOML"),
        (["analyze", "shot.csv", "--out", "ragged.csv"], "ragged.csv"),
        (["export", "shot.csv", "--to", "shot.csv"], "original is kept"),
        (["export", "shot.csv", "--to", "shot.doc"], "shot.doc"),
        (
            [
                "calibrate",
                "wavelengths",
                "shot.csv",
                "--drum",
                "shot.csv",
                "--channels",
                "54",
                "--per-turn",
                "108.8",
            ],
            "drum",
        ),
        (["demo", "--sample", "tea"], "choose from"),
    ],
)
def test_bad_input_gives_status_2_and_its_cause(run, tmp_path, monkeypatch, arguments, cause):
    monkeypatch.chdir(tmp_path)
    write_chain(tmp_path / "shot.csv")
    (tmp_path / "ragged.csv").write_text("t,400,410\n1,2,3\n2,3\n3,4,5\n")
    status, printed, complaint = run(*arguments)
    assert (status, printed, cause in complaint, "Traceback" in complaint) == (2, "", True, False), complaint


def test_calibrate_wavelengths(run):
    flags = ["--drum", TABLES / "drum-wavenumbers.csv", "--channels", 54, "--per-turn", 108.8, "--json"]
    wavelengths_nm = json.loads(run("calibrate", "wavelengths", TABLES / "glass-peaks.csv", *flags)[1])[
        "wavelengths_nm"
    ]
    assert (wavelengths_nm[0], wavelengths_nm[52]) == pytest.approx((274.6, 615.1), abs=1)


def test_shot_runs_and_abort_drive_the_service(run, service):
    url = ["--url", service.url]
    status, printed, _ = run("shot", "--name", "first\x9b", "--duration", 3, "--json", *url)
    assert (status, json.loads(printed)["rank"]["m"]) == (0, 3)
    listed = run("runs", *url)[1]
    assert ("first" in listed, "\x9b" in listed) == (True, False)
    assert "push is off" in run("abort", *url)[1]
    assert run("shot", "--duration", -1, *url)[0] == 2
    service.close()
    status, _, complaint = run("runs", *url)
    assert (status, "stopflow serve" in complaint) == (1, True)


def test_a_folder_s_files_are_analysed_apart_and_a_bad_one_stops_nothing(run, tmp_path):
    (tmp_path / "in").mkdir()
    chains = [write_chain(tmp_path / "in" / f"{number}.csv", number) for number in (2, 10)]
    (tmp_path / "in" / "3.csv").write_bytes(bytes(range(256)))
    status, printed, complaint = run("analyze", tmp_path / "in", "--json", "--out", tmp_path / "out")
    items = json.loads(printed)["items"]
    assert (status, [item["file"] for item in items], "3.csv" in complaint) == (
        2,
        ["2.csv", "3.csv", "10.csv"],
        True,
    )
    for item, chain in zip(items[::2], chains, strict=True):
        assert item["result"]["fit"]["parameters"]["k1"]["value"] == pytest.approx(chain.rates[0], rel=0.01)
    assert len((tmp_path / "out" / "summary.csv").read_text(encoding="utf-8-sig").splitlines()) == 6


def test_kills_at_random_moments_lose_nothing(data_folder):
    assert kill_repeatedly(data_folder, 2).total() >= 2


@pytest.mark.skipif(os.name == "nt", reason="Windows cannot send these signals to one process")
@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_in_mid_shot_ends_everything_and_keeps_the_run(data_folder, ending):
    with served(data_folder) as (process, url), stopflow.Client(url) as client:
        children, seen = psutil.Process(process.pid).children(), []
        viewer = threading.Thread(target=lambda: seen.extend(kind for kind, _ in client.events()))
        viewer.start()
        client.shot(duration_s=600)
        until(lambda: seen.count("spectrum") > 20)
        process.send_signal(ending)
        assert process.wait(30) == 0
        viewer.join()
    assert not [
        child for child in psutil.wait_procs(children, 10)[1] if child.status() != psutil.STATUS_ZOMBIE
    ]
    assert (data_folder.with_name("data.stderr").read_text()).endswith("Stopped.\n")
    (journal,) = (data_folder / "journal").iterdir()
    assert b"The service was shut down." in journal.read_bytes()[-200:]


def test_a_folder_is_a_batch_until_its_conditions_are_given(run, tmp_path):
    time = np.linspace(0.01, 1, 60)
    for seed, amount in enumerate((5, 10, 20)):
        trace = np.exp(-0.5 * amount * time) + np.random.default_rng(seed).normal(0, 0.003, time.size)
        columns = np.c_[time, np.full(time.size, 25 + seed / 100), trace]
        np.savetxt(tmp_path / f"mix_{amount}uM.csv", columns, delimiter=",", header="Time (s),Temp (C),Abs")

    status, out, err = run("analyze", tmp_path, "--effort", "quick", "--json")
    assert (status, len(json.loads(out)["items"])) == (0, 3)
    assert '--name-pattern "{L}uM"' in err

    (tmp_path / "sheet.csv").write_text("file,L (uM)\nmix_5uM,5\nmix_10uM.csv,10\nmix_20uM,20\n")
    status, out, _ = run("analyze", tmp_path, "--conditions", tmp_path / "sheet.csv", "--json")
    observed = json.loads(out)["observed"]
    assert [each["source"] for each in observed] == [f"mix_{amount}uM.csv (Abs)" for amount in (5, 10, 20)]
    assert [each["phases"][0]["rate"]["value"] for each in observed] == pytest.approx([2.5, 5, 10], rel=0.02)

    _, out, _ = run("inspect", tmp_path / "mix_5uM.csv", "--json")
    assert (json.loads(out)["column"], json.loads(out)["other_columns"]) == ("Abs", ["Temp (C)"])
    assert run("analyze", tmp_path, "--each", "--name-pattern", "{L}uM")[0] == 2
