# ---
# jupyter:
#   jupytext:
#     formats: ipynb,py:percent
#     notebook_metadata_filter: -jupytext.text_representation
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Study 1: size and power with outliers
#
# **With eight covariates and a tenth of the responses shifted, does RDREAM hold its level and find
# misfit? Do we get the paper's Table 1 and Figure 1?**
#
# The covariates are independent standard normal, and $u = (x_1 + \dots + x_8)/\sqrt8$. Errors are
# standard normal, or log-normal with $\sigma = 0.25$, standardised. Then 5 is added to 10% of the
# responses. The null model holds at $a = 0$, and has no intercept.
#
# | Model | Mean | Null model |
# |---|---|---|
# | H11 | $u + a \exp(-1.5u)$ | linear |
# | H12 | $u + 1.5\, a u^3$ | linear |
# | H13 | $u + 6a \cos(0.8 \pi u)$ | linear |
# | H14 | $2.5 \exp(0.5u) + 1.5\, a u^3$ | $\theta \exp(\beta^\top x)$ |

# %% tags=["parameters"]
ns = [60, 100, 200]
figure_ns = [100, 200]
amplitudes = [0, 0.2, 0.4, 0.6, 0.8, 1.0]
reps = 2000
seed = 1
jobs = -1
out = "build/lab"
store = "build/store"

# %%
import rdream
from rdream.compendium import printed
from rdream.compendium.estimates import holds_level, rate
from rdream.compendium.figures import plot_rates
from rdream.compendium.notebook import Notebook
from rdream.scenarios import H11, H12, H13, H14

book = Notebook(out, seed=seed, reps=reps, jobs=jobs, store=store)
study = {"a": amplitudes, "methods": ["opg", "dee"], **book.settings}

# %% [markdown]
# ## Table 1
#
# Each cell is our rejection rate at the 5% level, with the printed one in brackets. Rows with
# $a = 0$ are sizes, and the rest are powers.

# %%
rates = rdream.simulate([H11, H12], error=["lognormal", "normal"], n=ns, **study)
table = printed.beside_printed(rates, table=1)
book.save(table, "table1", printed.layout(table, "error"))
book.show(printed.layout(table, "error", compare=True))

# %% [markdown]
# Both sets of rates carry Monte Carlo noise, so even the authors' own code would not match exactly.
# The next table says how much of the gap that explains.

# %%
book.show(printed.agreement(table))
book.verdict("Table 1", "Our rates match the printed ones.", *printed.judge(table))
book.verdict("Study 1", "Both tests hold the 5% level.", *holds_level(rates[rates["a"] == 0]))

# %% [markdown]
# ## Figure 1
#
# H13 oscillates, and H14 has a nonlinear null, which is fitted robustly too. The errors are
# log-normal, and bands are two Monte Carlo standard errors. The paper prints no numbers for this
# figure, so we check the shapes that its text describes.

# %%
curves = rdream.simulate([H13, H14], n=figure_ns, **study)
book.save(curves, "figure1")
book.figure(plot_rates(curves, row="scenario", col="n"), "figure1")
book.say(printed.troubles(rates, curves))

# %%
alternatives = [a for a in sorted(amplitudes) if a > 0]
h13 = {
    m: [rate(curves, scenario="H13", method=m, a=a) for a in alternatives] for m in ("opg", "dee")
}
peak = max(h13["dee"], key=lambda power: power.value)
book.verdict(
    "Figure 1",
    "Under H13, DEE rises first and then falls, while OPG keeps rising.",
    [
        (h13["dee"][0] - h13["opg"][0]).above(),
        (peak - h13["dee"][-1]).above(),
        not any((power - h13["opg"][-1]).above() for power in h13["opg"]),
    ],
    f"Averaged over n, DEE starts at {h13['dee'][0]}, peaks at {peak} and ends at "
    f"{h13['dee'][-1]}. OPG goes from {h13['opg'][0]} to {h13['opg'][-1]}.",
)
h14 = curves[curves["scenario"] == "H14"]
opg, dee = (rate(h14[h14["a"] > 0], method=m) for m in ("opg", "dee"))
level, sizes = holds_level(h14[h14["a"] == 0])
book.verdict(
    "Figure 1",
    "Under H14 both tests hold the level, and OPG has somewhat more power.",
    [*level, (opg - dee).above()],
    f"{sizes} Mean power: OPG {opg}, DEE {dee}.",
)

# %% [markdown]
# ## Answer
#
# A size near 0.05 means that the outliers are not mistaken for misfit, and power that grows with
# $a$ and $n$ means that they do not hide it. The paper leaves several steps of the computation
# unsaid. The [replication report](13_replication_report.ipynb) lists the choices that we inferred.

# %%
book.answer()
