# %% [markdown]
# # Sparse components: `spca`, `spls` and `scca`
#
# Martin et al. (2007) measured 120 liver genes and 21 fatty acids in 40 mice, of two genotypes and
# on five diets. How do genes and fatty acids vary together? We give neither genotype nor diet to
# any fit, so both are a check on [the components](../docs/components.md).
#
# ## The genes alone
#
# Sparse principal components summarise one table, each by a few of its columns. There is no
# response, so the formula has no left side.

# %%
import widefit as wf

mice = wf.datasets.nutrimouse()
genes, lipids = wf.datasets.nutrimouse(split=True)

pca = wf.spca("~ .", genes, lam=0.1, constraint="uncorrelated")
print(pca.summary())
pca.plot()

# %% [markdown]
# A component that has found the genotype will have very different means in the two groups.

# %%
print(pca.scores.groupby(mice["genotype"]).mean().round(2))

# %% [markdown]
# ## Genes that predict the fatty acids
#
# Partial least squares finds the combinations of genes that covary most with a second table. The
# fatty acids differ widely in size, so we put them on one scale.

# %%
pls = wf.spls(x=genes, y=lipids, components=3, standardize=True, constraint="uncorrelated")
print(pls.summary())

# %% [markdown]
# ## Genes and fatty acids that move together
#
# Canonical correlation treats the two tables alike. It pairs a combination of genes with a
# combination of fatty acids.

# %%
cca = wf.scca(x=genes, y=lipids, tau=[0.1, 1], lam=[0.15, 0.5], splits=4)
print(cca.summary())
cca.plot("y_loadings")

# %% [markdown]
# The mean scores by diet show whether a pair reflects what the mice ate.

# %%
print(cca.scores.groupby(mice["diet"]).mean().round(2))

# %% [markdown]
# With more genes than mice, training correlations would be high on noise too. The scramble test
# uses held-out ones.

# %%
test = cca.scramble_test(19)
print(f"Held-out correlation {test.statistic:.2f}; at most {test.null.max():.2f} when scrambled.")
print(f"p = {test.pvalue:.2f}")
