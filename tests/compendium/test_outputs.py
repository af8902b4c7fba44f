"""Tables and figures keep text as text, and say what they cannot show."""

import io
import shutil
import string
import subprocess
from xml.etree import ElementTree

import matplotlib.pyplot as plt
import pandas as pd
import pytest

import rdream
from rdream.compendium.outputs import latex, tables
from rdream.compendium.outputs.figures import LOOKS, draw_designs, panels, plot_rates
from rdream.compendium.paper import choices, printed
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


@pytest.mark.parametrize(("name", "block"), [("table1", "error"), ("table2", "p")])
def test_the_papers_tables_keep_its_style(root, name, block):
    layout = printed.layout(pd.read_csv(root / "figures" / f"{name}.csv"), block)
    assert r"\begin{tabular}{ccccccccc}" in tables.to_latex(layout, printed.symbols(layout))


def swept(names, ns, tests, rows=2):
    """A stress table of Table 1's shape, for a reader's own contaminations."""
    levels = [names, ["H11"], ["lognormal"], [f"{k / 5:g}" for k in range(rows)]]
    index = pd.MultiIndex.from_product(levels, names=["contamination", "model", "error", "a"])
    return pd.DataFrame(0.888, index, pd.MultiIndex.from_product([[f"n = {n}" for n in ns], tests]))


def faults_in_print(sources, folder):
    """What pdflatex finds too wide or too tall for the page."""
    body = "\n\n".join(sources)
    source = rf"\documentclass{{article}}\begin{{document}}{body}\end{{document}}"
    (folder / "all.tex").write_text(source, "utf-8")
    done = subprocess.run(["pdflatex", "-halt-on-error", "all"], cwd=folder, capture_output=True)
    assert done.returncode == 0, done.stdout
    return [line for line in done.stdout.splitlines() if b"Overfull" in line]


needs_latex = pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")


@needs_latex
def test_every_table_compiles_and_fits_the_page(root, tmp_path):
    names = ["σ = 2, χ² ≥ −1", "Ωλς x₁ 5 µg ½ ℃ Größe ą é 中 🙂", r"$\foo$ {", "*", "[x] \x07"]
    made = [tables.to_latex(frame) for frame in (ODD, pd.DataFrame({"name": names}))]
    made += [tables.to_latex(ODD, title=" ".join(names) + "\n\n50% a_b & " + "W" * 90)]
    assert r"$\sigma$ = 2, $\chi$\textsuperscript{2} $\geq$ $-$1" in made[1]
    saved = [path.read_text("utf-8") for path in root.glob("figures/*.tex")]
    assert faults_in_print(made + saved, tmp_path) == []


@needs_latex
def test_long_names_many_columns_and_many_rows_fit_the_page(tmp_path):
    names = ["a_decimal_point_slipped_by_hand, factor = 1000", "MeasurementsOfTheWrongWell" * 3]
    frames = [swept([name], [60, 100, 200], ["OPG", "DEE", "ours"]) for name in names]
    assert all(tables.to_latex(frame).count("0.888") == frame.size for frame in frames)  # unbroken
    frames += [swept(["short"], [60], ["OPG"], rows) for rows in (42, 43, 90)]
    frames += [swept(["short"], ["9" * 70], ["OPG", "DEE"]), swept(["short"], range(9), [1, 2])]
    made = list(map(tables.to_latex, frames))
    # Each character, repeated until the table is about to be wrapped, and until it must be.
    for mark in [*string.printable[:94], *"σΩ→‰—Œ½中é", ". ", "A: "]:
        sources = [latex.tabular([["a"]], [[mark * count]], 0, {}) for count in range(5, 150, 3)]
        made += [[source for source in sources if "dimexpr" not in source][-1], sources[-1]]
    assert faults_in_print(made, tmp_path) == []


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


def made_up_rates(methods, **axes):
    cells = pd.MultiIndex.from_product([*axes.values(), methods], names=[*axes, "method"])
    return cells.to_frame(index=False).assign(rejection_rate=0.5, mcse=0.1)


def printed_text(figure):
    """What a reader sees. In an SVG, mathematics would be split into single characters."""
    with plt.rc_context({"svg.fonttype": "none"}):
        figure.savefig(svg := io.BytesIO(), format="svg")
    plt.close(figure)
    return {text.text for text in ElementTree.fromstring(svg.getvalue()).findall(".//{*}text")}


def test_plot_rates_prints_text_as_written():
    odd = ["$5 to $10", r"$\foo{$", "_x^2 & 50%", r"a\$b$"]
    rates = made_up_rates(odd, **{"$cost$": odd, "$_$": ["$^$", "$$"]})
    seen = printed_text(plot_rates(rates, "$cost$", col="$_$"))
    assert {*odd, "$cost$", "$_$ = $^$", "$_$ = $$"} <= seen


@pytest.mark.parametrize(
    "values", [[True, False], [None, "low"], [3.0, float("inf")], [2, "auto"], ["10", "9"]]
)
def test_plot_rates_takes_any_value_of_a_parameter(values):
    cells = [{"x": x, "panel": panel, "method": "opg"} for x in values for panel in values]
    rates = pd.DataFrame(cells).assign(rejection_rate=[0.1, 0.2, 0.3, 0.4], mcse=0.01)
    figure = plot_rates(rates, "x", row="panel")
    assert [list(ax.lines[0].get_ydata()) for ax in figure.axes] == [[0.1, 0.3], [0.2, 0.4]]
    assert {*map(str, values), *(f"panel = {v}" for v in values)} <= printed_text(figure)


def test_a_method_keeps_its_marker_and_colour():
    methods, seen = [*LOOKS, "mine", "yours"], set()
    for some in (methods, methods[::-1], ["yours", "dee"]):
        rates = made_up_rates(some, scenario=["one"], a=[0])
        figure, ax = panels()
        draw_designs(ax, rates)
        for lines in (ax.lines, plot_rates(rates).axes[0].lines):
            pairs = zip(some, lines, strict=False)
            seen |= {(method, line.get_marker(), line.get_color()) for method, line in pairs}
        plt.close("all")
    assert len(seen) == len({symbol for _, symbol, _ in seen}) == len(methods)


@pytest.mark.parametrize("method", ["opg", "dee"])
def test_each_changed_choice_departs_from_the_recipe(sample, method):
    recipe = rdream.lack_of_fit(*sample, method=method, model=rdream.Linear(intercept=False)).pvalue
    same = [
        c for c in choices.CHOICES if choices.changed(*sample, method, c) == pytest.approx(recipe)
    ]
    assert same == ["our recipe", "textbook DEE weights"][: 2 if method == "opg" else 1]
