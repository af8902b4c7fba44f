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
# | $H_{11}$ | $u + a \exp(-1.5u)$ | linear |
# | $H_{12}$ | $u + 1.5\, a u^3$ | linear |
# | $H_{13}$ | $u + 6a \cos(0.8 \pi u)$ | linear |
# | $H_{14}$ | $2.5 \exp(0.5u) + 1.5\, a u^3$ | $\theta \exp(\beta^\top x)$ |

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
from rdream.compendium import Notebook, plot_rates
from rdream.compendium.paper import printed
from rdream.compendium.paper.estimates import keeps_level, rate
from rdream.scenarios import H11, H12, H13, H14

book = Notebook(out, seed=seed, reps=reps, jobs=jobs, store=store)
study = {"a": amplitudes, "methods": ["opg", "dee"], **book.settings}

# %% [markdown]
# ## Table 1
#
# Each cell is our rejection rate at the 5% level, with the printed one in brackets. Rows with
# $a = 0$ are sizes, and the rest are powers. `rdream.simulate` runs every combination of the values
# that it is given.

# %%
rates = rdream.simulate([H11, H12], error=["lognormal", "normal"], n=ns, **study)
table = printed.beside_printed(rates, table=1)
layout = printed.layout(table, "error")
book.save(table, "table1", layout, printed.symbols(layout))
book.show(printed.layout(table, "error", compare=True))

# %% [markdown]
# Both sets of rates carry Monte Carlo noise, so even the authors' own code would not match the
# print exactly. With their code, about 95% of the cells would lie within 95% limits. The next table
# says how much of our gap the noise explains.

# %%
fit = printed.agreement(table)
book.show(fit)
book.verdict("Table 1", "The rates are as printed.", *printed.judge(table), printed.TABLE_RULE)
book.verdict("Study 1", "Both tests hold the 5% level.", *keeps_level(rates[rates["a"] == 0]))

# %% [markdown]
# ## Figure 1
#
# $H_{13}$ oscillates, and $H_{14}$ has a nonlinear null model, which is fitted robustly too. The
# errors are log-normal. The paper prints no numbers for this figure, so we check the shapes that
# its text describes.

# %%
curves = rdream.simulate([H13, H14], n=figure_ns, **study)
book.save(curves, "figure1")

# %%
book.figure(
    plot_rates(curves, row="scenario", col="n"),
    "figure1",
    "The paper's Figure 1: power against the size of the departure, with bands of two standard "
    "errors.",
)
book.say(printed.troubles(rates, curves))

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
    "Each of the three comparisons is judged by two standard errors.",
)
h14 = curves[curves["scenario"] == "H14"]
opg, dee = (rate(h14[h14["a"] > 0], method=m) for m in ("opg", "dee"))
level, sizes, rule = keeps_level(h14[h14["a"] == 0])
book.verdict(
    "Figure 1",
    "Under H14 both tests hold the level, and OPG has somewhat more power.",
    [*level, (opg - dee).above()],
    f"{sizes} Mean power: OPG {opg}, DEE {dee}.",
    f"{rule} OPG's mean power is higher by over two standard errors.",
)

# %% [markdown]
# ## Answer

# %%
largest = rates[rates["a"] == 0].groupby("method")["rejection_rate"].max()
book.answer(
    "Largely, yes. The outliers are seldom mistaken for misfit: OPG's size is at most "
    f"{largest['opg']:.3f}, and DEE's at most {largest['dee']:.3f}. Nor do they hide it, since "
    "power grows with $a$ and $n$. Our rates differ from the printed ones by "
    f"{fit['mean error'].mean():.3f} on average, where noise alone would give "
    f"{fit['expected from noise'].mean():.3f}. To get this close we had to infer several steps, "
    "which the [replication report](13_replication_report.ipynb) lists."
)
