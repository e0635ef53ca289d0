"""Tell four childhood tumours apart by gene expression, and see what the constraints do.

Run as `python vignettes/sda_khan.py [folder for the plots]`.
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt

import widefit as wf

folder = Path(sys.argv[1] if len(sys.argv) > 1 else "build/vignettes")
folder.mkdir(parents=True, exist_ok=True)

train, test = wf.datasets.khan(split=True)
fit = wf.sda("tumor ~ .", train)
print(fit.summary())

prob = fit.predict(test, type="prob")
print("\nThe three least certain test samples:")
doubtful = prob.max(axis=1).nsmallest(3).index
print(prob.loc[doubtful].round(2).assign(truth=test["tumor"]).to_string())

# Without the between-class constraint, later components partly repeat the first.
print()
figure, panels = plt.subplots(1, 3, figsize=(14, 4), layout="constrained")
for panel, variant in zip(panels, ("both", "between", "within"), strict=True):
    other = fit.update(uncorrelated=variant, tau=fit.tau, lam=fit.lam)
    wrong = (other.predict(test) != test["tumor"]).sum()
    print(
        f"uncorrelated={variant!r}: {wrong} of {len(test)} test samples wrong; the first two "
        f"components correlate {abs(other.within_correlation.iat[0, 1]):.2f} within classes and "
        f"{abs(other.between_correlation.iat[0, 1]):.2f} between"
    )
    other.plot(ax=panel).set_title(f"uncorrelated={variant!r}", loc="left")
figure.savefig(folder / "sda_variants.png", dpi=120)

for kind in ("scores", "coefficients", "tuning"):
    fit.plot(kind).figure.savefig(folder / f"sda_{kind}.png", dpi=120)
plt.close("all")
