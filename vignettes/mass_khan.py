"""Classify childhood tumours by a stochastic search over gene expression (Khan et al. 2001).

Run `python vignettes/mass_khan.py [folder for the plots]`.
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd

import widefit as wf

folder = Path(sys.argv[1] if len(sys.argv) > 1 else "build/vignettes")
folder.mkdir(parents=True, exist_ok=True)
train, test = wf.datasets.khan(split=True)

# Genes far outnumber tumours, so the search runs on leading principal components, as many as
# predict held-out tumours best. The result still speaks of genes.
fit = wf.mass("tumor ~ .", train)
print(fit.summary())

# A training error means little here. The test tumours played no part in the fit.
print("\nTest tumours, observed by predicted:")
print(pd.crosstab(test["tumor"], fit.predict(test), rownames=["observed"], colnames=["predicted"]))

# Screening single genes gives a model that needs far fewer measurements, and curves show how
# each gene's expression bears on each type.
screened = fit.update(reduce="sis")
curved = screened.update(curvature=1, components=10)
print()
for name, model in {"components": fit, "genes": screened, "curves of genes": curved}.items():
    wrong = (model.predict(test) != test["tumor"]).sum()
    print(f"Search over {name}: {len(model.selected):,} genes, {wrong} of {len(test)} wrong")

# Could the search do as well on held-out tumours if the labels were shuffled?
print(f"\nScramble test: p = {fit.scramble_test(19).pvalue:.2f}, of 19 scrambles")

for model, kind in ((fit, "trace"), (fit, "scores"), (fit, "importance"), (curved, "curves")):
    figure = model.plot(kind).figure
    figure.savefig(folder / f"mass_khan_{kind}.png", dpi=120)
    plt.close(figure)
print(f"Plots are in {folder}")
