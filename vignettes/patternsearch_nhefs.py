"""Which combinations of risk factors predict death among the smokers of NHEFS?

Run as `python vignettes/patternsearch_nhefs.py [folder for the plots]`.
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt

import widefit as wf

folder = Path(sys.argv[1] if len(sys.argv) > 1 else "build/vignettes")
folder.mkdir(parents=True, exist_ok=True)

# The cuts are fixed before looking at the outcome, each with its risky side as 1. Short column
# names make for readable patterns.
nhefs = wf.datasets.nhefs()
factors = nhefs[["death", "bronch", "weakheart"]].assign(
    over50=nhefs["age"] > 50,
    over60=nhefs["age"] > 60,
    male=nhefs["sex"] == 0,
    no_high_school=nhefs["school"] < 12,
    heavy_smoker=nhefs["smokeintensity"] >= 20,
    smoked_30_years=nhefs["smokeyrs"] >= 30,
    little_exercise=nhefs["exercise"] == 2,
)
fit = wf.patternsearch("death ~ .", factors)
print(fit.summary())
print(f"\nStep 1 kept: {', '.join(fit.screened)}")

# The summary's p-values ignore the search. These do not.
test = fit.scramble_test(199)
print(f"\n{test.summary()}")

# Age dominates, so ask next whether anything matters among people of a like age.
within = fit.scramble_test(199, strata=["over50", "over60"])
print(f"\nScrambled within age groups, the overall p-value is {within.pvalue:.3f}.")

# A pattern should show in the raw counts too.
longest = max(fit.selected, key=lambda name: name.count(":"))
print(f"\nDeaths by the factors of {longest}:\n{fit.risk_table(longest).round(2)}")

# Overlapping patterns stand in for each other, so see which ones survive a stricter criterion,
# and which come back in halves of the data.
print(f"\nThe extended BIC keeps: {', '.join(fit.update(criterion='ebic').selected)}")
print(f"\nShare of half-samples:\n{fit.stability(50).frequency.head(6)}")

pictures = {kind: fit.plot(kind) for kind in ("coefficients", "screened", "tuning", "deletion")}
for name, ax in {**pictures, "scramble": test.plot()}.items():
    ax.figure.savefig(folder / f"patternsearch_{name}.png", dpi=120)
plt.close("all")
