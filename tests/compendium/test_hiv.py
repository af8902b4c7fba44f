"""The HIV analysis and the ways to its data. Downloads go to a server on loopback."""

import hashlib
import threading
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler

import pandas as pd
import pytest

from rdream.compendium.paper import hiv, trial
from rdream.compendium.paper.printed import printed


@pytest.fixture(scope="module")
def table(trial_file):
    return trial.load_trial(trial_file)


def test_cohort_and_pvalues_match_the_paper(table):
    assert [len(rows) for rows in hiv.cohort(table).values()] == [746, 473, 105, 368]
    keys = ["method", "subset", "case", "copies"]
    ours = hiv.pvalues(table, ["opg", "dee"]).set_index(keys)["pvalue"]
    errors = (ours - printed("hiv_pvalues").set_index(keys)["pvalue"]).abs()
    assert errors.count() == 24
    assert errors["opg"].max() <= 0.001
    assert errors["dee"].mean() <= 0.055


SAVED = {
    "R write.csv": {"na_rep": "NA", "quoting": 2},
    "R write.table": {"sep": " ", "na_rep": "NA", "index_label": False},
    "spreadsheet": {"index": False, "encoding": "utf-8-sig", "lineterminator": "\r\n"},
    "European spreadsheet": {"index": False, "sep": ";", "decimal": ","},
    "Unicode text": {"index": False, "sep": "\t", "encoding": "utf-16"},
}


@pytest.mark.parametrize("style", SAVED)
def test_other_savings_of_the_table_are_read(table, tmp_path, style):
    table.assign(arms=0).to_csv(tmp_path / "a copy.csv", **SAVED[style])
    pd.testing.assert_frame_equal(trial.load_trial(tmp_path / "a copy.csv"), table)


@pytest.mark.parametrize("decimals", [0, 1, 3])
@pytest.mark.parametrize("marks", [",.", ".,", "\u2009,", "\u202f,", "\xa0,", " .", "'."])
def test_thousands_separators_are_read(table, tmp_path, marks, decimals):
    grouped = table.map(lambda v: f"{v:,.{decimals}f}".translate(str.maketrans(",.", marks)))
    grouped.to_csv(tmp_path / "a.csv", sep=";" if marks[1] == "," else ",")
    pd.testing.assert_frame_equal(trial.load_trial(tmp_path / "a.csv"), table)


WRONG = {
    "2000 rows": lambda t: t[:2000].to_csv(),
    "cut off": lambda t: t.assign(days=948, arms=0).to_csv()[:-5],
    "differ": lambda t: t.assign(cd40=t["cd40"] + (t.index == 7)).to_csv(),
    "row order": lambda t: t[::-1].to_csv(),
    "no column cd496": lambda t: t.drop(columns="cd496").to_csv(),
    "no column treat": lambda t: t.drop(columns="treat").to_csv(),
    "holds the text": lambda t: t.assign(gender="m").to_csv(),
}


@pytest.mark.parametrize("message", WRONG)
def test_a_wrong_file_is_refused(table, tmp_path, message):
    (tmp_path / "wrong.csv").write_text(WRONG[message](table))
    with pytest.raises(ValueError, match=message):
        trial.load_trial(tmp_path / "wrong.csv")


def test_a_named_file_must_exist(tmp_path):
    with pytest.raises(ValueError, match="not a file"):
        trial.load_trial(tmp_path / "absent.txt")


@pytest.fixture
def server(tmp_path, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr(trial, "PAUSES", (0, 0))
    requests = []

    class Busy(SimpleHTTPRequestHandler):
        def do_GET(self):
            requests.append(self.path)
            if requests.count(self.path) <= int(self.path.partition("busy=")[2] or 0):
                self.send_error(503)
            else:
                super().do_GET()

    handler = partial(Busy, directory=tmp_path)
    with HTTPServer(("127.0.0.1", 0), handler) as httpd:
        threading.Thread(target=httpd.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{httpd.server_port}"
        httpd.shutdown()


def test_download_is_checked(trial_file, tmp_path, server):
    content, raw = trial_file.read_bytes(), tmp_path / "raw"
    if hashlib.sha256(content).hexdigest() != trial.FILE_SHA256:
        pytest.skip("The local copy is not the original file.")
    (tmp_path / "whole").write_bytes(content)
    (tmp_path / "cut").write_bytes(content[:-99])
    with pytest.raises(trial.TrialMissingError, match="NOT rerun"):
        trial.download(raw, f"{server}/absent")
    (tmp_path / "login").write_text("<html>Please sign in</html>")
    for wrong in ("cut", "login"):
        with pytest.raises(trial.TrialMissingError, match="wrong checksum.*login page"):
            trial.download(raw, f"{server}/{wrong}")
    with pytest.raises(trial.TrialMissingError, match="HTTP status 503"):
        trial.download(raw, f"{server}/whole?busy=99")
    assert not list(raw.iterdir())
    assert trial.download(raw, f"{server}/whole?busy=2").read_bytes() == content
