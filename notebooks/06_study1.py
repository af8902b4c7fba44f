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
# The covariates are independent standard normal, and $u = (x_1 + \dots + x_8)/\sqrt8$. The errors
# are standard normal, or else slightly skewed: log-normal with $\sigma = 0.25$, shifted and scaled
# to mean zero and variance one. Then 5 is added to 10% of the responses. The null model holds at
# $a = 0$, and has no intercept.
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
from itertools import pairwise

import rdream
from rdream.compendium import Notebook, plot_rates
from rdream.compendium.paper import printed
from rdream.compendium.paper.estimates import contrasts, near_level, rate, within_noise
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
# says how much of our gap the noise explains. An *error* there is the absolute difference between
# our rate and the printed one.

# %%
fit = printed.agreement(table)
book.show(fit)
book.verdict("Table 1", "The rates are as printed.", *printed.judge(table), printed.TABLE_RULE)

# %% [markdown]
# ## What the paper concludes from it
#
# The paper says that a size is well controlled when it is close to 5%, and every size that it
# prints lies between 0.041 and 0.061. So here and in the other studies, a size that is too low
# fails just as one that is too high does.

# %%
SOURCE = "Study 1's paragraph on Table 1 (Section 5)"
sizes, powers = rates[rates["a"] == 0], rates[rates["a"] > 0]
book.verdict(
    "Study 1",
    "Both tests keep their size close to 5%.",
    *near_level(sizes),
    f"{SOURCE} says so of every case. Each size must be within three standard errors of 5%.",
)
misses = (sizes["rejection_rate"] - 0.05).abs().groupby([sizes["method"], sizes["n"]]).mean()
misses = misses.round(9)  # so that equal distances tie
ends = {m.upper(): (misses[m, min(ns)], misses[m, max(ns)]) for m in ("opg", "dee")}
book.verdict(
    "Study 1",
    "The size comes closer to 5% as n grows.",
    [last < first for first, last in ends.values() if len(ns) > 1],
    f"Mean distance from 5% at n = {min(ns)}, then {max(ns)}: "
    + "; ".join(f"{m} {first:.4f}, {last:.4f}" for m, (first, last) in ends.items())
    + ".",
    f"{SOURCE} says so. Each test's mean distance from 5% must be less at the largest n than at "
    "the smallest.",
)
gains = [gain for low, high in pairwise(sorted(ns)) for gain in contrasts(powers, "n", high, low)]
rising = [gain.value > 0 for gain in gains]
book.verdict(
    "Study 1",
    "Power grows with n.",
    rising,
    f"It rises in {sum(rising)} of the {len(gains)} steps from one n to the next, and falls by "
    f"over two standard errors in {sum(gain.value < -2 * gain.mcse for gain in gains)}.",
    f"{SOURCE} says so of both tests. Power must rise at every step, in every cell.",
)

# %% [markdown]
# The paper also ranks its two tests, and says that the law of the errors makes no difference that
# matters. We judge the second claim by a test of significance, since that is the word it uses.

# %%
leads = contrasts(powers[powers["scenario"] == "H11"], "method", "opg", "dee")
ahead = sum(lead.value > 0 for lead in leads)
book.verdict(
    "Study 1",
    "Under H11, OPG has more power than DEE in most cases.",
    [ahead > len(leads) / 2],
    f"OPG is ahead in {ahead} of the {len(leads)} cells.",
    f"{SOURCE} says so. OPG must be ahead in more than half of the cells with a > 0.",
)
h12 = table.query("scenario == 'H12' and a > 0").dropna(subset="published")
if len(h12):  # the paper's own table says what it means by negligible
    lead = rate(h12, method="dee") - rate(h12, method="opg")
    theirs = h12.groupby("method")["published"].mean()
    negligible = abs(theirs["dee"] - theirs["opg"])
    book.verdict(
        "Study 1",
        "Under H12, DEE has slightly more power than OPG, by a negligible amount.",
        [lead.above(), not lead.above(negligible)],
        f"DEE's mean power less OPG's is {lead}. In the printed table it is {negligible:.3f}.",
        f"{SOURCE} says both. The lead must exceed zero by two standard errors, and must not "
        "exceed the printed lead by as much.",
    )
gaps = contrasts(rates, "error", "lognormal", "normal")
alike = within_noise(gaps)
book.verdict(
    "Study 1",
    "The law of the errors makes no significant difference to size or power.",
    alike,
    f"{sum(alike)} of {len(gaps)} pairs of cells pass. The two laws differ by "
    f"{sum(abs(gap.value) for gap in gaps) / len(gaps):.3f} on average, and by at most "
    f"{max(abs(gap.value) for gap in gaps):.3f}.",
    f"{SOURCE} ends by saying so. No pair of cells may differ, by 95% limits that allow for the "
    "number of pairs (Bonferroni).",
)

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
    "The paper's Figure 1: power against the magnitude of the departure, with bands of two "
    "standard errors.",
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
    "Study 1's paragraph on Figure 1 (Section 5) describes these shapes. By two standard errors, "
    "DEE must start above OPG and end below its own peak, and OPG must not end below its peak.",
)
means = {
    name: {m: rate(found[found["a"] > 0], scenario=name, method=m) for m in ("opg", "dee")}
    for found in (rates, curves)
    for name in found["scenario"].unique()
}
book.verdict(
    "Figure 1",
    "Under H14, OPG has slightly more power than DEE.",
    [(means["H14"]["opg"] - means["H14"]["dee"]).above()],
    f"Mean power: OPG {means['H14']['opg']}, DEE {means['H14']['dee']}.",
    "Study 1's paragraph on Figure 1 (Section 5) ends by saying so. OPG's mean power must be "
    "higher by over two standard errors.",
)
book.verdict(
    "Figure 1",
    "Under the nulls of H13 and H14 too, both tests keep their size close to 5%.",
    *near_level(curves[curves["a"] == 0]),
    "Study 1's summary (Section 5) says so of the whole study. Each size must be within three "
    "standard errors of 5%.",
)
book.verdict(
    "Study 1",
    "OPG is the more powerful of the two tests.",
    [(mean["opg"] - mean["dee"]).above() for mean in means.values()],
    "OPG's mean power less DEE's: "
    + "; ".join(f"{name} {mean['opg'] - mean['dee']}" for name, mean in means.items())
    + ".",
    "Study 1's summary (Section 5) ends by saying so. In each of the four models OPG's mean power "
    "must be higher by over two standard errors.",
)

# %% [markdown]
# ## Answer

# %%
largest = sizes.groupby("method")["rejection_rate"].max()
book.answer(
    "Largely, yes. The outliers are seldom mistaken for misfit: OPG's size is at most "
    f"{largest['opg']:.3f}, and DEE's at most {largest['dee']:.3f}. Nor do they hide it, since "
    "power grows with $a$ and $n$. Our rates differ from the printed ones by "
    f"{fit['mean error'].mean():.3f} on average, where noise alone would give "
    f"{fit['expected from noise'].mean():.3f}. To get this close we had to infer several steps, "
    "which the [replication report](13_replication_report.ipynb) lists."
)
