"""The notebooks' own grading cells, run on the printed tables and on made-up results."""

import ast
import json
from functools import cache
from itertools import product

import jupytext
import matplotlib
import numpy as np
import pandas as pd
import pytest
from scipy import stats

from rdream.compendium import project_root
from rdream.compendium.outputs.notebook import PAPER, WORDS, Notebook
from rdream.compendium.paper import printed, theory
from rdream.compendium.paper.estimates import RATE, Gap, size_gap

STUDIES = {1: "06_study1", 2: "07_study2"}


@cache
def code_cells(name):
    cells = jupytext.read(project_root() / "notebooks" / f"{name}.py").cells
    return [cell.source for cell in cells if cell.cell_type == "code"]


@pytest.fixture
def said(monkeypatch):
    """The Markdown that notebooks show."""
    texts = []
    monkeypatch.setattr(Notebook, "say", lambda self, text: texts.append(text))
    with matplotlib.rc_context():
        yield texts


@pytest.fixture
def run(tmp_path, monkeypatch, said):
    """Runs a notebook's set-up and functions, and the cells that have `marker`, on given inputs."""

    def run(name, marker="book.verdict(", without="book.figure(", **inputs):
        monkeypatch.setenv("RDREAM_NOTEBOOK", name)
        parameters, *sources = code_cells(name)
        found = {}
        exec(parameters, found)
        found |= {"out": str(tmp_path), "book": Notebook(str(tmp_path)), **inputs}
        for source in sources:
            chosen = marker in source and without not in source
            plain = ast.Import | ast.ImportFrom | ast.FunctionDef
            nodes = [node for node in ast.parse(source).body if chosen or isinstance(node, plain)]
            exec(compile(ast.Module(nodes, []), name, "exec"), found)
        return found

    return run


@pytest.fixture
def grade(run, tmp_path):
    """A notebook's verdicts on given inputs, as they are recorded for the report."""

    def grade(name, **inputs):
        run(name, **inputs)["book"].answer()
        record = json.loads((tmp_path / "records" / f"{name}.json").read_bytes())
        return pd.DataFrame(record["verdicts"]).join(pd.DataFrame(record["remarks"]))

    return grade


def study(number, change=lambda rates: 0, reps=printed.PRINTED_REPS):
    """A printed table, plus a change, in place of the simulations. It stands in for figures too."""
    rates = printed.printed("rejection_rates").query("table == @number").drop(columns="table")
    rates["rejection_rate"] = share = (rates["rejection_rate"] + change(rates)).clip(0, 1)
    rates = rates.assign(reps=reps, mcse=np.sqrt(share * (1 - share) / reps))
    first = rates[rates["scenario"] == f"H{number}1"]
    curves = [first.assign(scenario=name) for name in {1: ["H13", "H14"], 2: ["H23"]}[number]]
    table = printed.beside_printed(rates, number)
    return {"rates": rates, "table": table, "curves": pd.concat(curves, ignore_index=True)}


def about(verdicts, words):
    return verdicts[verdicts["claim"].str.contains(words, regex=False)].iloc[0]


@pytest.mark.parametrize(("number", "rules"), [(1, 8), (2, 6)])
def test_a_printed_table_passes_every_rule_about_it(grade, number, rules):
    verdicts = grade(STUDIES[number], **study(number))
    verdicts = verdicts[verdicts["place"].isin([f"Table {number}", f"Study {number}"])]
    assert len(verdicts) == rules
    assert verdicts.loc[verdicts["verdict"] != "reproduced", "claim"].tolist() == []


def test_the_printed_pvalues_pass_every_rule_about_them(grade):
    table = printed.printed("hiv_pvalues").eval("published = pvalue")
    assert grade("09_hiv", without="cohort", table=table)["verdict"].tolist() == ["reproduced"] * 3
    table.loc[11, "pvalue"] = 0.039
    verdict = about(grade("09_hiv", without="cohort", table=table), "never rejected")
    assert (verdict["verdict"], verdict["fails"]) == ("partly", "DEE on monotherapy, 6 copies")


def assert_never_worse(runs):
    ranks = np.array([verdicts["verdict"].map(WORDS[PAPER].index) for verdicts in runs])
    assert (np.diff(ranks, axis=0) >= 0).all()
    for verdicts in runs:
        assert (verdicts["fails"] != "").equals(verdicts["verdict"] == "partly")


@pytest.mark.parametrize("number", STUDIES)
def test_smaller_standard_errors_never_worsen_a_study_s_grades(grade, number):
    def change(rates):
        return np.random.default_rng(number).normal(0, np.where(rates["a"], 0.025, 0.01))

    runs = [grade(STUDIES[number], **study(number, change, reps)) for reps in (20, 2000, 10**9)]
    assert_never_worse(runs)
    assert {"partly", "reproduced"} <= set(runs[-1]["verdict"])


def test_smaller_standard_errors_never_worsen_the_other_simulated_grades(grade, root):
    def scaled(name, factor):
        return pd.read_csv(root / "figures" / f"{name}.csv").eval("mcse = mcse * @factor")

    study3, kernels = [], []
    for factor in (10, 1, 0.001):
        found = {"sizes": scaled("figure3", factor), "powers": scaled("figure4", factor)}
        study3.append(grade("08_study3", **found).query("verdict not in ['yes', 'no']"))
        kernels.append(
            grade(
                "14_kernels_and_bandwidths",
                kernels=scaled("kernels", factor),
                keys=["scenario", "a", "method", "width"],
            )
        )
    assert_never_worse(study3)
    assert_never_worse(kernels)


@pytest.mark.parametrize("reps", [100, 100_000])
@pytest.mark.parametrize(("mean", "expected"), [(-0.12, "reproduced"), (-0.5, "not reproduced")])
def test_theorem_1_is_graded_by_the_gap_and_not_by_its_significance(grade, reps, mean, expected):
    S = mean + stats.norm.ppf((np.arange(reps) + 0.5) / reps)
    inputs = {"approach": pd.DataFrame({"method": "opg", "n": 3200, "p": 2, "S": S})}
    inputs["opg_ns"] = [3200]
    inputs["LIMITS"] = {"mean": 0, "variance": 1, "skewness": 0}
    verdicts = grade("02_null_normality", marker="tends to a normal law", **inputs)
    assert verdicts["verdict"][0] == expected
    assert "normal errors, p = 2" in verdicts["evidence"][0]


LAWS = ["Study 1's outliers", "t(3)", "Cauchy"]
WIDE, HUGE = "opg, wide slopes", "50 added to 10%"


def null_laws(where="n < 0", **faults):
    """A table of standard normal statistics, with some faults in the rows that match."""
    tests = [("dee", 2), ("dee", 8), ("opg", 2), ("opg", 8), (WIDE, 8)]
    cells = [(errors, *test, n) for errors, test, n in product(LAWS, tests, [200, 1600])]
    table = pd.DataFrame([*cells, (HUGE, WIDE, 8, 200)], columns=["errors", "method", "p", "n"])
    table = table.assign(mean=0.0, variance=1.0, size=0.05, share_q1=1.0)
    for name, value in faults.items():
        table.loc[table.eval(where), name] = value
    return table


@pytest.mark.parametrize("fault", [{"mean": -0.5}, {"variance": 1.5}, {"size": 0.12}], ids=str)
@pytest.mark.parametrize(
    ("where", "failed"),
    [
        ("n == 200 and errors != '50 added to 10%'", None),
        ("method == 'dee' and p == 8 and errors == 'Cauchy'", "null law is the same"),
        ("method == 'opg' and p == 2 and errors == 't(3)'", "null law is the same"),
        ("method == 'opg' and p == 8", "as our recipe computes it"),
        ("method == 'opg, wide slopes' and errors == 't(3)'", "outliers and t errors"),
        ("method == 'opg, wide slopes' and errors == 'Cauchy'", "under Cauchy"),
        ("errors == '50 added to 10%'", "outliers of 50"),
    ],
)
def test_a_wrong_null_law_under_outliers_fails_its_own_rule_alone(grade, where, failed, fault):
    inputs = {"by_law": null_laws(where, **fault), "WIDE": WIDE, "HUGE": HUGE}
    verdicts = grade("02_null_normality", marker="null law is the same", **inputs)
    assert verdicts["verdict"].isin(WORDS[PAPER]).tolist() == [True] + [False] * 4
    missed = verdicts.query("verdict not in ['reproduced', 'yes']")
    assert [failed in claim for claim in missed["claim"]] == [True] * bool(failed)
    assert missed["verdict"].isin(["not reproduced", "no"]).all()


def drift_laws(share_of_corrected):
    corrected = np.array([0.0168, 0.0113, 0.0112, 0.0054])
    table = pd.DataFrame({"errors": ["normal", *LAWS], "corrected": corrected, "mcse": 1e-5})
    return table.assign(
        printed=corrected * [1.15, 1.25, 1.26, 1.5], simulated=corrected * share_of_corrected
    )


@pytest.mark.parametrize(
    ("shares", "expected"),
    [
        (1, ["not reproduced", "yes"]),
        ([1.15, 1.25, 1.26, 1.5], ["reproduced", "no"]),
        ([1, 1, 1, 0.93], ["not reproduced", "partly"]),
    ],
)
def test_either_drift_constant_can_fail_under_outliers(grade, shares, expected):
    verdicts = grade("03_local_drift", marker="printed constant holds", by_law=drift_laws(shares))
    assert verdicts["verdict"].tolist() == expected


def sizes_by_slopes(size=0.13, rescaled=0.06, wide=0.02):
    columns = {"share with q = 1": 0.5, "size": size, "size, rescaled": rescaled}
    columns |= {"size, wide slopes": wide, "size, other seeds": 0.09, "other_seeds": 4}
    return pd.DataFrame(columns, index=pd.Index([1600], name="n"))


@pytest.mark.parametrize(
    ("rescaled", "wide", "expected"),
    [(0.06, 0.02, "yes"), (0.06, 0.12, "partly"), (0.12, 0.02, "partly"), (0.12, 0.12, "no")],
)
def test_our_account_of_opg_s_size_under_study_1_can_fail(grade, rescaled, wide, expected):
    split = sizes_by_slopes(rescaled=rescaled, wide=wide)
    verdicts = grade("18_more_rows", marker="scaling is replaced", split=split)
    assert verdicts["verdict"].tolist() == [expected]


@pytest.mark.parametrize(
    ("rate", "expected"),
    [(theory.local_rate, "reproduced"), (lambda n: n**-0.5, "not reproduced")],
    ids=["the theorem's", "parametric"],
)
def test_theorem_2_would_fail_if_it_claimed_the_parametric_rate(run, grade, rate, expected):
    """The golden ratio spreads the errors evenly over the index, so one sample is enough."""

    def lattice(n):
        k = np.arange(n) + 0.5
        u, errors = stats.norm.ppf([k / n, k * (1 + 5**0.5) / 2 % 1])
        return u + errors, u[:, None]

    code = run("03_local_drift", marker="def scaled_sums", without="measure(")
    code["local_rate"] = rate
    ns = [20_000, 200_000]
    shifts = pd.DataFrame({"n": n, **next(code["shift"](*lattice(n)))} for n in ns)
    verdicts = grade("03_local_drift", marker="is the fastest", shifts=shifts, drift_ns=ns)
    assert verdicts["verdict"].tolist() == [expected]


@pytest.mark.parametrize(("fades", "expected"), [(True, "reproduced"), (False, "not reproduced")])
def test_lemma_2_would_fail_if_the_departure_did_not_fade(
    run, grade, monkeypatch, tmp_path, fades, expected
):
    if not fades:
        monkeypatch.setattr(theory, "local_rate", lambda n: 1.0)
    book = Notebook(str(tmp_path), reps=3, jobs=1)
    found = run("04_dimension", marker="designs = [", book=book, ns=[1000])
    inputs = {"draws": found["draws"], "keys": found["keys"], "large": 1000}
    verdict = about(grade("04_dimension", marker="comes to find", **inputs), "local alternative")
    assert verdict["verdict"] == expected
    assert verdict["evidence"].endswith("q = 1 are: OPG 0.00 ± 0.00; DEE 0.00 ± 0.00.")


def test_a_size_that_moves_away_from_5_percent_fails_even_within_the_margin(grade):
    away = study(1, lambda rates: rates.eval("(method == 'opg' and a == 0) * n / 15_000"))
    verdicts = grade(STUDIES[1], **away)
    assert "OPG" not in about(verdicts, "Both tests keep their size")["fails"]
    verdict = about(verdicts, "comes closer")
    assert (verdict["verdict"], verdict["fails"]) == ("partly", "OPG")
    assert verdict["note"].startswith("OPG's size moves away from 5% at each step, though")


def test_figure_2_s_sizes_are_graded_on_its_own_rates(grade):
    found = study(2)
    found["curves"].loc[found["curves"].eval("method == 'wq' and a == 0"), "rejection_rate"] = 0.2
    verdicts = grade(STUDIES[2], **found).query("verdict != 'reproduced'")
    assert verdicts[["place", "claim", "verdict"]].to_numpy().tolist() == [
        ["Figure 2", "Otherwise all three tests keep their size close to 5%.", "not reproduced"]
    ]


def test_opg_s_size_with_two_covariates_is_a_claim_of_its_own(grade):
    low = study(2, lambda rates: -0.035 * rates.eval("method == 'opg' and p == 2 and a == 0"))
    verdicts = grade(STUDIES[2], **low).query("verdict != 'reproduced'")
    assert verdicts[["place", "claim", "verdict"]].to_numpy().tolist() == [
        [place, "With two covariates, OPG's size is close to 5%.", "not reproduced"]
        for place in ("Study 2", "Figure 2")
    ]


@pytest.mark.parametrize(
    ("number", "cells", "loss", "claim"),
    [
        (1, "method == 'dee' and n == 200 and a == 0.2", 0.2, "grows with n"),
        (1, "error == 'normal' and a > 0", 0.15, "law of the errors"),
        (1, "method == 'opg' and scenario == 'H12' and a > 0", 0.15, "negligible"),
        (1, "method == 'opg' and scenario == 'H12' and a > 0", 0.15, "the more powerful"),
        (2, "p == 4 and a > 0", 0.15, "number of covariates"),
        (2, "method == 'wq' and p == 4 and a > 0", -0.15, "loses all its power"),
    ],
)
def test_a_table_that_contradicts_a_claim_fails_it(grade, number, cells, loss, claim):
    verdicts = grade(STUDIES[number], **study(number, lambda rates: -loss * rates.eval(cells)))
    assert about(verdicts, claim)["verdict"] == "not reproduced"


@pytest.mark.parametrize(
    ("check", "shown"),
    [
        (Gap(0.55 - 0.5, RATE), "reproduced.** Claim\n>\n> Seen."),
        (Gap(0.07, RATE), "partly.** Claim\n>\n> **Fails for** a\\_b. Seen."),
        (Gap(0.57 - 0.91, RATE), "not reproduced.** Claim\n>\n> Seen."),
        (size_gap(0.075), "reproduced.** Claim\n>\n> Seen."),
        (size_gap(0.03), "partly.** Claim\n>\n> **Fails for** a\\_b. Seen."),
        (size_gap(0.0), "not reproduced.** Claim\n>\n> Seen."),
    ],
)
def test_partly_names_what_fails_and_hides_no_plain_miss(said, tmp_path, check, shown):
    Notebook(str(tmp_path)).verdict("Here", "Claim", {"one": True, "a_b": check}, "Seen.", note="N")
    assert said == [f"> **Here: {shown} **Note:** N"]


def test_the_report_s_answers_follow_from_the_results(run, tmp_path):
    found = {}

    def report():
        found.update(run("13_replication_report", marker="scorecard", without="book.say("))
        findings, beyond = found["findings"], found["beyond"]
        assert "cannot say" in found["opening"](findings, beyond[0][0], 50)
        return findings, beyond, found["opening"](findings, beyond[0][0], 2000)

    def record(name, grades):
        verdicts = [{"claim": claim, "verdict": grade} for claim, grade in grades.items()]
        content = {"reps": 600, "verdicts": verdicts, "criteria": []}
        (tmp_path / "records" / f"{name}.json").write_text(json.dumps(content))

    def theory_under_outliers(claimed, wide):
        grades = {"tends to a normal law": "reproduced", "already standard normal": "no"}
        grades |= {"null law is the same under": claimed, "as our recipe computes it": "no"}
        record("02_null_normality", grades | {"under Study 1's outliers and t errors": wide})

    def write(size, power, gwz, wild, large, wang_qu):
        def change(rates):
            return np.where(rates["a"], power, size) * (rates["method"] != "wq")

        for number in STUDIES:
            study(number, change)["table"].to_csv(tmp_path / f"table{number}.csv")
        grid = {"scenario": ["H11", "H21", "H31"], "contamination": ["paper", "control"]}
        grid |= {"method": ["opg", "dee", "gwz, intercept"], "n": [200, 3200], "p": [4]}
        rows = pd.DataFrame(product(*grid.values()), columns=list(grid))
        spoiled = rows.eval(f"contamination == 'paper' and n == 3200 and ({large})")
        made_up = {
            "more_rows": rows.assign(reps=600, failures=0, rejection_rate=0.05 + 0.7 * spoiled),
            "null_under_outliers": null_laws("method == 'opg' and p == 8", variance=40),
            "drift_under_outliers": drift_laws(1),
            "opg_size_by_slopes": sizes_by_slopes(),
            "more_covariates": dict(a=1, n=200, p=8, method=["opg", "dee", "wq"])
            | {"rejection_rate": [0.98, 0.97, wang_qu]},
            "more_covariates_misfits": dict(scenario="H23", a=0.4, method=["opg", "dee", "wq"])
            | {"rejection_rate": [0.85, 0.75, 0.8]},
            "figure3": dict(rate=0.1, n=200, p=8, method=["gwz"], mcse=0.01, rejection_rate=gwz),
            "gross_responses": dict(n=200, p=6, rate=0.02, method=["opg", "opg", "dee", "dee"])
            | {"shift": [1, 100] * 2, "rejection_rate": [0.6, wild, 0.4, 0.4 - wild / 2]},
        }
        for name, columns in made_up.items():
            pd.DataFrame(columns).to_csv(tmp_path / f"{name}.csv")

    (tmp_path / "records").mkdir()
    record("18_more_rows", {})
    theory_under_outliers("reproduced", "yes")

    lost = "scenario == 'H21' and method == 'dee' or method == 'gwz, intercept'"
    write(size=0, power=0, gwz=0.7, wild=0.1, large=lost, wang_qu=0.2)
    findings, beyond, opening = report()
    assert [answer for answer, *_ in findings[:4]] == ["Yes"] * 4
    assert findings[0][2] == "60 to 200 rows, 2 to 8 covariates"
    assert findings[2][2] == "100 to 200 rows, 2 to 4 covariates"
    assert "spoil" in findings[5][0]
    assert "DEE keeps most of its power" in findings[5][1]
    assert "DEE's size is 0.05 at 200 rows and 0.75 at 3,200 rows" in beyond[0][1]
    assert "cubic misfit, no bandwidth" in beyond[1][0] and "best power is 0.80" in beyond[1][1]
    assert "only delays" in beyond[2][0]
    assert opening.index("holds at its own sizes") < opening.index("outliers of Study 2.")
    assert findings[4][0].startswith("Yes") and "50% under Cauchy" in findings[4][1]
    assert "Study 1's outliers, t and Cauchy errors up to 1,600 rows" in findings[4][2]
    assert "wider slopes mend it" in found["slopes"]()[0]
    assert "32% under Cauchy" in found["price"]()[1]

    # A loss under Study 1 is the recipe's only if the controls remove it.
    write(0, 0, 0.7, 0.1, "scenario == 'H11' and method == 'opg'", 0.2)
    answer, figures = found["lasting_level"]()
    assert "does not show" in answer and "comes from our recipe's narrow slopes" in figures
    sizes_by_slopes(wide=0.13).to_csv(tmp_path / "opg_size_by_slopes.csv")
    answer, figures = found["lasting_level"]()
    assert answer.endswith("outliers of Study 1") and "comes from" not in figures

    theory_under_outliers("not reproduced", "no")

    write(size=0.2, power=-0.7, gwz=0.05, wild=0.6, large="n < 0", wang_qu=0.95)
    findings, beyond, opening = report()
    assert [answer for answer, *_ in [*findings[:4], findings[5]]] == ["No"] * 4 + ["Yes"]
    assert "DEE rejects too often in 20" in findings[0][1]
    assert "keeps most" not in findings[5][1]
    assert findings[4][0] == "Partly" and "mend" not in found["slopes"]()[0]
    assert "keeps up" in beyond[1][0]
    assert "does not show" in beyond[2][0]
    assert "does not bear out" in opening
    assert "does not show RDREAM losing" in opening
