"""Can liver gene expression predict the share of palmitic acid in 40 mice?

Run as `python vignettes/srp_nutrimouse.py [folder for the plots]`.
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt

import widefit as wf

folder = Path(sys.argv[1] if len(sys.argv) > 1 else "build/vignettes")
folder.mkdir(parents=True, exist_ok=True)

mice = wf.datasets.nutrimouse()
genes, lipids = wf.datasets.nutrimouse(split=True)
fit = wf.srp(x=genes, y=lipids["C16.0"].rename("palmitic acid"), splits=5)
print(fit.summary())

# Genotype moves both genes and lipids. Scrambling within it asks whether the genes say more.
test = fit.scramble_test(19, strata=mice["genotype"])
print(f"\n{test.summary()}")

# Correlated genes stand in for one another, so see which survive a change of rows.
stable = fit.stability(20)
print(f"\n{stable.tidy().head(8).to_string(index=False)}")

for kind in ("coefficients", "tuning", "fitted"):
    fit.plot(kind).figure.savefig(folder / f"srp_{kind}.png", dpi=120)
plt.close("all")
