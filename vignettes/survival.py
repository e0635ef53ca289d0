# %% [markdown]
# # Survival
#
# Which of many genes predict the time to relapse, beyond the patient's age? No bundled data set has
# survival times, so we simulate a study. That also lets us check the answer.
#
# ## The study
#
# Three hospitals follow 400 patients, and each hospital has its own baseline hazard. Age raises the
# hazard, and so do the genes `g1` and `g2`, while `g3` lowers it. The other 497 genes do nothing.
# Follow-up ends after two to ten years, so many times are censored.

# %%
import numpy as np
import pandas as pd

import widefit as wf

rng = np.random.default_rng(0)
study = pd.DataFrame(rng.normal(size=(400, 500))).add_prefix("g")
study["age"] = rng.normal(60, 10, 400).round()
study["hospital"] = rng.choice(["north", "south", "west"], 400)

baseline = study["hospital"].map({"north": 0.08, "south": 0.12, "west": 0.2})
risk = 0.04 * (study["age"] - 60) + 0.8 * study["g1"] + 0.6 * study["g2"] - 0.7 * study["g3"]
relapse, end = rng.exponential(1 / (baseline * np.exp(risk))), rng.uniform(2, 10, 400)
study["years"], study["relapsed"] = np.minimum(relapse, end), relapse <= end

train, new = study[:250], study[250:]

# %% [markdown]
# ## A Cox model
#
# The response is written as in R. `strata(hospital)` gives each hospital its own baseline hazard.
# `keep="age"` holds age in the model, so a gene must add to it. `tune="ebic"` asks for a short
# list.

# %%
fit = wf.sis("Surv(years, relapsed) ~ . + strata(hospital)", train, keep="age", tune="ebic")
print(fit.summary())
fit.plot("survival")

# %% [markdown]
# The estimates are log hazard ratios, to be set beside the 0.04, 0.8, 0.6 and -0.7 that made the
# data. If patients joined the study some time after the clock began, write `Surv(entry, years,
# relapsed)`.
#
# ## Do the genes add to age?
#
# The concordance is the chance that, of two patients, the one with the higher predicted risk
# relapses first. Guessing gives 0.5. Both models are refitted on the same folds, the screening
# included.

# %%
clinical = fit.update(formula="Surv(years, relapsed) ~ age + strata(hospital)")
print(wf.compare({"age": clinical, "age and genes": fit}).summary())

# %% [markdown]
# ## Hazard ratios to publish
#
# The rows that chose the genes tend to flatter them. [`confirm`](../docs/inference.md) estimates
# the same terms on other patients, where intervals and p-values are valid.

# %%
confirmed = fit.confirm(new)
print(confirmed.summary())
confirmed.plot()

# %% [markdown]
# ## A patient's outlook
#
# `survival` gives the chance of being free of relapse at each time, from the baseline of the
# patient's own hospital. `predict` gives the hazard relative to an average patient of that
# hospital.

# %%
patients = new[:4]
outlook = fit.survival(patients, times=[1, 3, 5]).add_prefix("year ")
print(outlook.assign(hazard=fit.predict(patients), hospital=patients["hospital"]).round(2))
