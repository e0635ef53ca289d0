"""Tell four childhood tumours apart by screening 2,308 genes (Khan et al. 2001).

Run `python vignettes/sis_khan.py [folder for the plots]`, or `make demo`.
"""

import sys
from pathlib import Path

import pandas as pd

import widefit as wf

folder = Path(sys.argv[1] if len(sys.argv) > 1 else "build/vignettes")
folder.mkdir(parents=True, exist_ok=True)
train, test = wf.datasets.khan(split=True)

# The classes are small, so the fit tunes itself by cross-validation.
fit = wf.sis("tumor ~ .", train)
print(fit.summary())

# The test tumours played no part in the fit.
predicted = fit.predict(test)
print(f"\nTest errors: {(predicted != test['tumor']).sum()} of {len(test)}\n")
print(pd.crosstab(test["tumor"], predicted, rownames=["observed"], colnames=["predicted"]))

# EBIC asks instead for the fewest genes that explain the training rows. A few genes can separate
# 63 tumours by chance, so such a model is easier to read and less to be trusted.
few = fit.update(tune="ebic")
wrong = (few.predict(test) != test["tumor"]).sum()
print(f"\nEBIC keeps only {', '.join(few.selected)}, and gets {wrong} of {len(test)} wrong.\n")

for kind in ("coefficients", "fitted"):
    path = folder / f"sis_khan_{kind}.png"
    fit.plot(kind).figure.savefig(path, dpi=120)
    print(f"Saved {path}")
