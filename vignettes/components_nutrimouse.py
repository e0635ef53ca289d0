"""How do liver genes and fatty acids vary together in mice of two genotypes on five diets?

Run as `python vignettes/components_nutrimouse.py [folder for the plots]`.
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt

import widefit as wf

folder = Path(sys.argv[1] if len(sys.argv) > 1 else "build/vignettes")
folder.mkdir(parents=True, exist_ok=True)

mice = wf.datasets.nutrimouse()
genes, lipids = wf.datasets.nutrimouse(split=True)

# The genes alone. Neither genotype nor diet is given to any fit, so they are a check on it.
pca = wf.spca("~ .", genes, lam=0.1, constraint="uncorrelated")
print(pca.summary())
print(f"\n{pca.scores.groupby(mice['genotype']).mean().round(2)}")

# The fatty acids differ widely in size, so they are put on one scale.
pls = wf.spls(x=genes, y=lipids, components=3, standardize=True, constraint="uncorrelated")
print(f"\n{pls.summary()}")

cca = wf.scca(x=genes, y=lipids, tau=[0.1, 1], lam=[0.15, 0.5], splits=4)
print(f"\n{cca.summary()}")
print(f"\n{cca.scores.groupby(mice['diet']).mean().round(2)}")

# Training correlations would be near 1 on noise too. The scramble test uses held-out ones.
test = cca.scramble_test(19)
print(
    f"\nHeld-out correlation {test.statistic:.2f}, against at most {test.null.max():.2f} when "
    f"scrambled: p = {test.pvalue:.2f}."
)

for name, ax in {
    "spca_loadings": pca.plot(),
    "spls_tuning": pls.plot("tuning"),
    "scca_loadings": cca.plot(),
    "scca_lipids": cca.plot("y_loadings"),
}.items():
    ax.figure.savefig(folder / f"{name}.png", dpi=120)
plt.close("all")
