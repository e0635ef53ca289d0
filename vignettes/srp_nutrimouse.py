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
# held-out mice. Where the curves lie close together, the data do not say how many genes to use.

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
# ## Which genes are firm?
#
# Correlated genes stand in for one another, so see which are selected in random halves of the mice.

# %%
fit.stability(20).plot()
