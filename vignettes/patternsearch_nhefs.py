# %% [markdown]
# # Combinations of risk factors with `patternsearch`
#
# Which combinations of risk factors predict death among the 1,629 smokers of NHEFS?
# [`patternsearch`](../docs/patternsearch.md) considers every combination, and keeps a few.
#
# ## Yes-or-no factors
#
# Fix the cuts before you look at the outcome, each with its risky side as true. Short column names
# make for readable patterns.

# %%
import widefit as wf

nhefs = wf.datasets.nhefs()
factors = nhefs[["death", "bronch", "weakheart"]].assign(
    over50=nhefs["age"] > 50,
    over60=nhefs["age"] > 60,
    male=nhefs["sex"] == 0,
    no_high_school=nhefs["school"] < 12,
    heavy_smoker=nhefs["smokeintensity"] >= 20,
    smoked_30_years=nhefs["smokeyrs"] >= 30,
    little_exercise=nhefs["exercise"] == 2,
)
fit = wf.patternsearch("death ~ .", factors)
print(fit.summary())
fit.plot("coefficients")

# %% [markdown]
# A pattern such as `a:b` applies to those who have both `a` and `b`. Its odds ratio multiplies
# those of any other patterns that they have.
#
# The search has two steps. A lasso screens the patterns, and the survivors are then deleted one by
# one for as long as the criterion gains.

# %%
fit.plot("deletion")

# %% [markdown]
# ## Could chance have done this?
#
# The summary's p-values ignore the search. Those of the scramble test do not.

# %%
test = fit.scramble_test(199)
print(test.summary())

# %% [markdown]
# Age dominates the risk of death. Scrambling within age groups asks whether anything matters among
# people of a like age.

# %%
within = fit.scramble_test(199, strata=["over50", "over60"])
print(f"Within age groups, p = {within.pvalue:.3f}.")

# %% [markdown]
# ## Look at the counts
#
# A real pattern should show in the raw counts too. Here are the deaths by the factors of the
# longest one.

# %%
longest = max(fit.selected, key=lambda name: name.count(":"))
print(fit.risk_table(longest).round(2))

# %% [markdown]
# ## Which patterns are firm?
#
# Overlapping patterns stand in for each other. See which survive a stricter criterion, and which
# come back in random halves of the subjects.

# %%
print(f"The extended BIC keeps: {', '.join(fit.update(criterion='ebic').selected)}")
fit.stability(50).plot()
