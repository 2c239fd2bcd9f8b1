import re

import pytest


def test_a_report_is_of_the_latest_analysis_or_of_the_one_named(client, http):
    run = client.shot(duration_s=3, name="<b>x</b>")
    first = run.result()
    http.patch(f"/runs/{run.id}", json={"notes": "pH 7 & <i>cold</i>"})
    report = http.get(f"/runs/{run.id}/report")
    assert report.headers["content-type"] == "text/html; charset=utf-8"
    assert "<h1>&lt;b&gt;x&lt;/b&gt;</h1>" in report.text
    assert "pH 7 &amp; &lt;i&gt;cold" in report.text
    assert first["experiments"][0]["instrument"]["calibration"]["run"] in report.text
    assert "simulated rapid-scanning" in report.text

    parts = http.get(f"/runs/{run.id}/report", params={"format": "json"}).json()
    assert parts["answer"] in report.text
    assert parts["details"] in report.text
    shown = float(re.search(r"k1 <small>A → B</small></th><td><b>(.*?)</b>", parts["answer"])[1])
    assert shown == pytest.approx(first["fit"]["parameters"]["k1"]["value"], rel=1e-3)

    client.analyze([run.id], recipe={"kinetics": {"mechanism": "X -> Y -> Z"}})
    assert "X → Y → Z" in http.get(f"/runs/{run.id}/report").text
    assert http.get(f"/analyses/{first['analysis']['id']}/report").text == report.text


def test_calibrations_have_reports_and_what_has_none_says_why(http):
    status = http.get("/instrument").json()
    for key, device in (("calibration", "spectrometer"), ("electrode", "electrode")):
        assert f"The {device} is calibrated" in http.get(f"/runs/{status[key]['run']}/report").text
    for path, cause in (
        ("/runs/nothing/report", "no run 'nothing'"),
        ("/analyses/99/report", "no analysis 99"),
    ):
        assert (refusal := http.get(path)).status_code == 404
        assert cause in refusal.json()["detail"]


def test_the_page_allows_no_other_host_and_serves_only_its_own_files(service, http):
    page = http.get(service.url)
    policy = dict(rule.split(" ", 1) for rule in page.headers["content-security-policy"].split("; "))
    assert (policy["default-src"], policy["script-src"], policy["connect-src"]) == (
        "'none'",
        "'self'",
        "'self'",
    )
    assert set(" ".join(policy.values()).split()) <= {"'none'", "'self'", "'unsafe-inline'", "data:", "blob:"}

    script = http.get(f"{service.url}/page/plotly.min.js")
    assert script.headers["content-type"].startswith("text/javascript")
    assert "plotly.js" in script.text[:100]
    assert http.get(script.url, headers={"If-None-Match": script.headers["etag"]}).status_code == 304
    for name in ("files.py", "..%2Ffiles.py", "nothing.js"):
        assert http.get(f"{service.url}/page/{name}").status_code == 404
