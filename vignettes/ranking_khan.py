"""How many of Khan's 2,308 genes tell four childhood tumours apart, and how many are worth using?

Run as `python vignettes/ranking_khan.py [folder for the plots]`.
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt

import widefit as wf

folder = Path(sys.argv[1] if len(sys.argv) > 1 else "build/vignettes")
folder.mkdir(parents=True, exist_ok=True)

train, test = wf.datasets.khan(split=True)
fit = wf.rank_features("tumor ~ .", train)
print(fit.summary())

# Genes move together, so an excess of small p-values can be luck. Scrambles settle that.
scrambles = fit.scramble_test(49)
clear = (scrambles.terms["pvalue"] <= 0.05).sum()
print(f"\nScramble test: p = {scrambles.pvalue:.2f}; {clear} genes pass at a family-wise 5%.")

# Cross-validation chose the size, and the test rows played no part in that. The paper's threshold
# is made for weak signals. Here some genes are strong, and the rest dilute them.
print(f"\nSizes tried:\n{fit.tuning.round(3).to_string(index=False)}\n")
for name, one in {"default": fit, "threshold": fit.update(cut="threshold")}.items():
    wrong = (one.predict(test) != test["tumor"]).sum()
    print(f"{name}: {len(one.selected):,} genes, {wrong} of {len(test)} test tumours wrong")

for kind in ("losses", "pvalues", "tuning", "ranking"):
    fit.plot(kind).figure.savefig(folder / f"ranking_{kind}.png", dpi=120)
plt.close("all")
