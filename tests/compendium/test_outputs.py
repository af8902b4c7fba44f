"""Tables and figures keep text as text, and say what they cannot show."""

import shutil
import subprocess

import pandas as pd
import pytest

import rdream
from rdream.compendium.outputs import tables
from rdream.compendium.outputs.figures import draw_designs, panels, plot_rates
from rdream.compendium.paper import choices
from rdream.scenarios import H11

ODD = pd.DataFrame({"a|b_c": ["=1+1", "50% <i> & $x$"], "rate": [-0.5, 0.25]})


def test_text_stays_text():
    assert tables.to_csv(ODD) == "a|b_c,rate\n'=1+1,-0.5\n50% <i> & $x$,0.25\n"
    assert tables.to_markdown(ODD).splitlines()[0::3] == [
        r"| a\|b\_c | rate |",
        r"| 50% \<i\> \& \$x\$ | 0.250 |",
    ]
    assert r"50\% \textless{}i\textgreater{} \& \$x\$ & 0.250 \\" in tables.to_latex(ODD)
    assert "&lt;i&gt; &amp;" in tables.to_html(ODD)


def test_latex_groups_columns():
    columns = pd.MultiIndex.from_product([["n = 60"], ["OPG", "DEE"]])
    wide = pd.DataFrame([[0.1, 0.2]], pd.Index(["H11"], name="model"), columns)
    lines = tables.to_latex(wide).splitlines()
    assert lines[2:4] == [
        r"\multicolumn{1}{c}{model} & \multicolumn{2}{c}{n = 60} \\\cline{2-3}",
        r" & OPG & DEE \\\hline",
    ]


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
def test_every_table_compiles_and_fits_the_page(root, tmp_path):
    names = ["σ = 2, χ² ≥ −1", "Ωλς x₁ 5 µg ½ ℃ Größe ą é 中 🙂", r"$\foo$ {", "*", "[x] \x07"]
    made = [tables.to_latex(frame) for frame in (ODD, pd.DataFrame({"name": names}))]
    assert r"$\sigma$ = 2, $\chi$\textsuperscript{2} $\geq$ $-$1" in made[1]
    body = "\n\n".join(made + [path.read_text("utf-8") for path in root.glob("figures/*.tex")])
    source = rf"\documentclass{{article}}\begin{{document}}{body}\end{{document}}"
    (tmp_path / "all.tex").write_text(source, "utf-8")
    done = subprocess.run(["pdflatex", "-halt-on-error", "all"], cwd=tmp_path, capture_output=True)
    assert done.returncode == 0, done.stdout
    assert b"Overfull" not in done.stdout


def test_draw_designs_keeps_names_as_text():
    figure, ax = panels()
    draw_designs(ax, rdream.simulate(H11.replace(name=r"$\foo$"), methods="dee", reps=2))
    figure.canvas.draw()
    assert ax.get_yticklabels()[0].get_text() == r"\$\foo\$"


def test_plot_rates_draws_the_rates():
    methods = {"opg": "opg", r"my $\test{$": "dee"}
    rates = rdream.simulate(H11, n=[40, 60], a=[1, 0], methods=methods, reps=20)
    with pytest.raises(ValueError, match=r"\['n'\] also vary"):
        plot_rates(rates)
    figure = plot_rates(rates, col="n")
    figure.canvas.draw()
    expected = rates.query("n == 60 and method == 'opg'").sort_values("a")["rejection_rate"]
    assert list(figure.axes[1].lines[0].get_ydata()) == expected.tolist()


@pytest.mark.parametrize("method", ["opg", "dee"])
def test_each_changed_choice_departs_from_the_recipe(sample, method):
    recipe = rdream.lack_of_fit(*sample, method=method, model=rdream.Linear(intercept=False)).pvalue
    same = [
        c for c in choices.CHOICES if choices.changed(*sample, method, c) == pytest.approx(recipe)
    ]
    assert same == ["our recipe", "textbook DEE weights"][: 2 if method == "opg" else 1]
