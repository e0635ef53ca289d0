# %% [markdown]
# # Regression on correlated genes with `srp`
#
# Martin et al. (2007) measured 120 liver genes and 21 fatty acids in 40 mice. Can the genes predict
# the share of palmitic acid? Genes of one pathway move together, and [`srp`](../docs/srp.md) tends
# to keep such a group whole, where a lasso would take one member.
#
# The genes and the response are in separate tables, so we give them as `x` and `y`.

# %%
import widefit as wf

mice = wf.datasets.nutrimouse()
genes, lipids = wf.datasets.nutrimouse(split=True)
fit = wf.srp(x=genes, y=lipids["C16.0"].rename("palmitic acid"), splits=5)
print(fit.summary())
fit.plot("coefficients")

# %% [markdown]
# `tau` sets the strength of the penalty, and `lam` how sparse the model is. Both were chosen on
# held-out mice. Where a wide region has nearly the same colour, the choice within it matters
# little.

# %%
fit.plot("tuning")

# %% [markdown]
# ## Is it only genotype?
#
# The mice are of two genotypes, which differ in both genes and fatty acids. Scrambling within
# genotype asks whether the genes say anything more.

# %%
print(fit.scramble_test(19, strata=mice["genotype"]).summary())

# %% [markdown]
# ## A shorter list
#
# Tuning aims at prediction, and at `lam = 0` it keeps every gene. Fix a larger `lam` for a shorter
# list, and see what that costs on held-out mice.

# %%
sparse = fit.update(lam=0.3)
print(wf.compare({"tuned": fit, "sparse": sparse}).table[["n_selected", "rmse", "se"]].round(2))

# %% [markdown]
# Correlated genes stand in for one another, so see which are selected in random halves of the mice.

# %%
sparse.stability(20).plot()
