# %% [markdown]
# # How far can a fit be trusted?
#
# The NHEFS study examined 1,629 smokers in 1971-75, and recorded who had died by 1992. We fit a
# model of death, and put four questions to it. [Each tool](../docs/assessment.md) repeats the whole
# procedure, from imputation to tuning.
#
# Some questions were put to only half of the subjects, so gaps are filled with medians. Age and sex
# are known risk factors, and stay in every model.

# %%
import widefit as wf

subjects = wf.datasets.nhefs()
fit = wf.sis("death ~ .", subjects, missing="median", keep=["age", "sex"], tune="bic")
print(fit.summary())

# %% [markdown]
# ## Is there any association beyond age and sex?
#
# The scramble test refits the model to data in which the other features can say nothing more. A
# statistic beyond those of the scrambles is evidence that they do. With 39 scrambles, the least
# possible p-value is 0.025.

# %%
scrambles = fit.scramble_test(39)
print(scrambles.summary())
scrambles.plot()

# %% [markdown]
# ## Would other subjects give the same terms?
#
# Each bar is the share of random halves of the subjects in which a term is selected. Half of the
# rows have less power than all, so a real but modest effect can have a short bar.

# %%
stable = fit.stability(20)
stable.plot()

# %% [markdown]
# ## How well does it predict?
#
# Report the held-out figures. In the calibration plot, points near the diagonal mean that the
# predicted risks can be taken at face value.

# %%
checked = wf.cross_validate(fit)
print(checked.summary())
checked.plot("calibration")

# %% [markdown]
# ## Do the further terms help?
#
# `compare` scores rivals on the same folds. Judge each difference by its uncertainty.

# %%
rivals = {
    "age and sex": fit.update(formula="death ~ age + sex"),
    "screening": fit,
    "screening, by AIC": fit.update(tune="aic"),
}
comparison = wf.compare(rivals)
print(comparison.summary())

# %% [markdown]
# ## Write it up
#
# A report takes the results that we already have. For a document of your own, every summary has
# `to_markdown()`, `to_latex()` and `to_html()`.

# %%
fit.report("nhefs.html", cross_validation=checked, scramble_test=scrambles, stability=stable)
