# %% [markdown]
# # How many genes matter? `rank_features`
#
# Khan et al. (2001) measured 2,308 genes in four types of childhood tumour. How many of the genes
# differ between the types, and how many are worth using? [`rank_features`](../docs/ranking.md)
# scores each gene alone, cuts the ranking, and fits a classifier to the genes above the cut.

# %%
import widefit as wf

train, test = wf.datasets.khan(split=True)
fit = wf.rank_features("tumor ~ .", train)
print(fit.summary())

# %% [markdown]
# ## How many differ?
#
# If no gene differed between the types, the histogram of p-values would be flat. The excess on the
# left estimates the share that do.

# %%
fit.plot("pvalues")

# %% [markdown]
# Genes move together, so an excess of small p-values can be luck. Scrambling the labels keeps the
# genes' correlations, and so allows for that.

# %%
scrambles = fit.scramble_test(49)
clear = (scrambles.terms["pvalue"] <= 0.05).sum()
print(f"Overall, p = {scrambles.pvalue:.2f}.")
print(f"Of the {len(fit.selected)} selected genes, {clear} pass at a family-wise 5%.")

# %% [markdown]
# ## How many are worth using?
#
# Cross-validation chose the cut, ranking the genes anew in each fold.

# %%
fit.plot("tuning")

# %% [markdown]
# The paper's threshold is another way to cut. It is made for many weak signals: where some genes
# are strong, the rest can dilute them. The test tumours played no part in either choice.

# %%
for name, one in {"default": fit, "threshold": fit.update(cut="threshold")}.items():
    wrong = (one.predict(test) != test["tumor"]).sum()
    print(f"{name}: {len(one.selected):,} genes, {wrong} of {len(test)} test tumours wrong")
