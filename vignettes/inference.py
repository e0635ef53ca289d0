# %% [markdown]
# # Naming features: `signals` and `confirm`
#
# A selected feature predicts, but it may only be the neighbour of one that matters, and its
# coefficient is flattered by the search. Here are [the two tools](../docs/inference.md) that allow
# for this.
#
# ## Which features could carry each effect?
#
# The 649 measurements of handwritten digits are strongly correlated. We plant three effects among
# them, so that the truth is known.

# %%
import numpy as np

import widefit as wf

features = wf.datasets.digits().drop(columns="digit")[::4]
planted = ["fac20", "pix100", "zer10"]
signal = (features[planted] / features[planted].std()).sum(axis=1)
noise = np.random.default_rng(0).normal(0, 3, len(features))

fit = wf.sis(x=features, y=signal + noise, tune="ebic")
print(f"Planted {planted}; selected {fit.selected}.")

# %% [markdown]
# The fit must take one feature for each effect, however close the contest. `signals()` gives a set
# for each effect instead, which holds the true feature with a probability of 95%. A set of one
# names its feature. A larger set says that these data cannot tell its members apart.

# %%
found = fit.signals()
print(found.summary())
found.plot()

# %% [markdown]
# ## How large is each effect?
#
# Who among the smokers of NHEFS had died by 1992? `confirm()` selects the risk factors on one half
# of the subjects, and estimates them on the other. That half had no say in the selection, so its
# odds ratios and intervals may be published.

# %%
subjects = wf.datasets.nhefs()
deaths = wf.sis("death ~ .", subjects, tune="bic", keep=["age", "sex"], missing="median")
confirmed = deaths.confirm()
print(confirmed.summary())
confirmed.plot()

# %% [markdown]
# Compare each estimate with its value at discovery. A term that was selected by luck falls back
# toward an odds ratio of 1.
