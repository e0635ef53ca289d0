# %% [markdown]
# # Adjusting for ancestry
#
# Which SNPs lie behind a trait that also differs between populations? Ancestry confounds such a
# study, as batches confound one of gene expression, and [the remedy](../docs/studies.md#covariates)
# is the same.
#
# We simulate the data, so that the answer is known. Three populations have drifted apart in 2,000
# SNPs. They also differ in the trait, for reasons that are not genetic. Only `rs1` and `rs2` cause
# it.

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from sklearn.decomposition import PCA

import widefit as wf

rng = np.random.default_rng(0)
population = np.arange(600) % 3
shared = rng.uniform(0.2, 0.8, 2000)
frequencies = rng.beta(9 * shared, 9 * (1 - shared), (3, 2000))
snps = pd.DataFrame(rng.binomial(2, frequencies[population])).add_prefix("rs")
odds = 1.5 * (population + snps["rs1"] - snps["rs2"])
subjects = pd.DataFrame({"case": rng.logistic(size=600) < odds - odds.mean()})

# %% [markdown]
# ## Without adjustment
#
# The trait is in one table, and the SNPs are given beside it as `x`. For real data, `x` could be
# the path of a PLINK fileset.
#
# Any SNP whose frequency differs between the populations predicts the trait. The inflation factor,
# which should be near 1, gives this away.

# %%
naive = wf.rank_features("case ~ .", subjects, x=snps, cut=10)
false = (naive.ranking["qvalue"].drop(["rs1", "rs2"]) < 0.05).sum()
print(f"Inflation {naive.inflation:.2f}, and {false} false discoveries.")

# %% [markdown]
# ## With principal components as covariates
#
# The leading principal components measure ancestry. `keep` holds them in every model, so that each
# SNP is judged by what it adds. The histogram of p-values should then be nearly flat.

# %%
subjects[["PC1", "PC2"]] = PCA(2, random_state=0).fit_transform(snps)
formula, axes = "case ~ . + PC1 + PC2", ["PC1", "PC2"]
adjusted = wf.rank_features(formula, subjects, x=snps, keep=axes, cut=10)
false = (adjusted.ranking["qvalue"].drop(["rs1", "rs2"]) < 0.05).sum()
print(f"Inflation {adjusted.inflation:.2f}, and {false} false discoveries.")

figure, panels = plt.subplots(1, 2, figsize=(11, 4), layout="constrained")
for ax, ranking, title in zip(panels, (naive, adjusted), ("Unadjusted", "Adjusted"), strict=True):
    ranking.plot("pvalues", ax).set_title(title, loc="left")

# %% [markdown]
# ## A joint model
#
# The ranking takes each SNP alone. `sis` fits them together, and gives adjusted odds ratios.

# %%
fit = wf.sis(formula, subjects, x=snps, keep=axes, tune="ebic")
print(fit.summary())

# %% [markdown]
# The scrambles keep ancestry tied to both the trait and the SNPs, so they test only what the SNPs
# add.

# %%
print(fit.scramble_test(19).summary())

# %% [markdown]
# Ancestry alone predicts the trait, so it is the baseline that the SNPs must beat on held-out
# subjects.

# %%
alone = wf.sis("case ~ PC1 + PC2", subjects, keep=axes, tune="ebic")
print(wf.compare({"ancestry": alone, "ancestry and SNPs": fit}).summary())
