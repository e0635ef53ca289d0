"""Find the SNPs behind a trait that also differs between populations.

Run as `python vignettes/ancestry.py [folder for the plots]`. The data are simulated, so that the
answer is known. For real data, give the path of a PLINK fileset as `x`.
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from sklearn.decomposition import PCA

import widefit as wf

folder = Path(sys.argv[1] if len(sys.argv) > 1 else "build/vignettes")
folder.mkdir(parents=True, exist_ok=True)

# Three populations have drifted apart in 2,000 SNPs. They also differ in the trait, for reasons
# that are not genetic. Only rs1 and rs2 cause it.
rng = np.random.default_rng(0)
population = np.arange(600) % 3
shared = rng.uniform(0.2, 0.8, 2000)
frequencies = rng.beta(9 * shared, 9 * (1 - shared), (3, 2000))
snps = pd.DataFrame(rng.binomial(2, frequencies[population])).add_prefix("rs")
odds = 1.5 * (population + snps["rs1"] - snps["rs2"])
subjects = pd.DataFrame({"case": rng.logistic(size=600) < odds - odds.mean()})

# Any SNP whose frequency differs between the populations predicts the trait. The inflation factor,
# which should be near 1, gives this away.
naive = wf.rank_features("case ~ .", subjects, x=snps, cut=10)
false = (naive.ranking["qvalue"].drop(["rs1", "rs2"]) < 0.05).sum()
print(f"Unadjusted: inflation {naive.inflation:.2f}, and {false} false discoveries.")

# The leading principal components measure ancestry. Kept in every model, they leave each SNP to be
# judged by what it adds.
subjects[["PC1", "PC2"]] = PCA(2, random_state=0).fit_transform(snps)
formula, axes = "case ~ . + PC1 + PC2", ["PC1", "PC2"]
adjusted = wf.rank_features(formula, subjects, x=snps, keep=axes, cut=10)
false = (adjusted.ranking["qvalue"].drop(["rs1", "rs2"]) < 0.05).sum()
print(f"Adjusted: inflation {adjusted.inflation:.2f}, and {false} false discoveries.\n")

# `sis` gives the joint model, with adjusted log odds ratios.
fit = wf.sis(formula, subjects, x=snps, keep=axes, tune="ebic")
print(fit.summary())

# The scrambles keep ancestry tied to both the trait and the SNPs, so they test only what the SNPs
# add to it.
print(f"\n{fit.scramble_test(19).summary()}")

# Ancestry alone predicts the trait, so it is the baseline that the SNPs must beat.
alone = wf.sis("case ~ PC1 + PC2", subjects, keep=axes, tune="ebic")
differences = wf.compare({"ancestry": alone, "ancestry and SNPs": fit}).differences
print(f"\n{differences[differences['fit'] == 'ancestry'].to_string(index=False)}\n")

figure, panels = plt.subplots(1, 2, figsize=(12, 4.4), layout="constrained")
for ax, ranking, title in zip(panels, (naive, adjusted), ("Unadjusted", "Adjusted"), strict=True):
    ranking.plot("pvalues", ax).set_title(title, loc="left")
figure.savefig(folder / "ancestry_pvalues.png", dpi=120)
print(f"Saved {folder / 'ancestry_pvalues.png'}")
