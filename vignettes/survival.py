# %% [markdown]
# # Survival, and a model for the next cohort
#
# NHEFS examined 1,629 smokers in the early 1970s, and recorded deaths from 1983 to 1992. Which of
# its risk factors predict death beyond age and sex, and does the model hold elsewhere? We develop
# it in the states with the lower tobacco taxes, and validate it in the others.

# %%
import widefit as wf

study = wf.datasets.nhefs(survival=True).dropna(subset="tax71")
elsewhere = study["tax71"] > study["tax71"].median()
study = study.drop(columns=["tax71", "price71"])
train, new = study[~elsewhere], study[elsewhere]

# %% [markdown]
# ## A Cox model
#
# The response is written as in R. `keep` holds age and sex in the model, so a risk factor must add
# to them. Some questions were put to only half of the subjects, so medians fill the gaps.

# %%
fit = wf.blend("Surv(months, death) ~ .", train, keep=["age", "sex"], size=6, missing="median")
print(fit.summary())
fit.plot()

# %% [markdown]
# For a baseline hazard in each centre, add `strata(centre)`. If subjects joined some time after the
# clock began, write `Surv(entry, months, death)`.
#
# ## Do the risk factors add to age and sex?
#
# The concordance is the chance that, of two subjects, the one with the higher predicted risk dies
# first. Both models are fitted again on the same folds, the selection included.

# %%
basic = wf.sis("Surv(months, death) ~ age + sex", train, keep=["age", "sex"])
print(wf.compare({"age and sex": basic, "with risk factors": fit}).summary())

# %% [markdown]
# ## Hazard ratios to publish
#
# The rows that chose the risk factors tend to flatter them. [`confirm`](../docs/inference.md)
# estimates the same terms on the other states, where intervals and p-values are valid.

# %%
print(fit.confirm(new).summary())

# %% [markdown]
# ## The validation
#
# The other states need only the saved model. [`validate`](../docs/cohorts.md) measures how well it
# orders their subjects, and whether its risks at five and nine years are right.

# %%
fit.save("nhefs.wf")
model = wf.load("nhefs.wf")
print(model.survival(new[:4], times=[60, 108]).round(2))

validation = model.validate(new, times=[60, 108])
print(validation.summary())
validation.plot("risk_groups")
validation.plot("calibration")

# %% [markdown]
# Both cohorts come from one survey, with one protocol. A cohort from another study would be a
# harder test.
