"""Which features can be named, and with what odds ratio: `signals()` and `confirm()`.

Run `python vignettes/inference.py [folder for the plots]`.
"""

import sys
from pathlib import Path

import numpy as np

import widefit as wf

folder = Path(sys.argv[1] if len(sys.argv) > 1 else "build/vignettes")
folder.mkdir(parents=True, exist_ok=True)

# The 649 measurements of handwritten digits are strongly correlated. With three effects planted
# among them, the truth is known.
features = wf.datasets.digits().drop(columns="digit")[::4]
planted = ["fac20", "pix100", "zer10"]
signal = (features[planted] / features[planted].std()).sum(axis=1)
noise = np.random.default_rng(0).normal(0, 3, len(features))
fit = wf.sis(x=features, y=signal + noise, tune="ebic")
print(f"Planted {planted}; selected {fit.selected}.\n")

# A selected feature may be a neighbour of a planted one. Its set has all that would do as well.
found = fit.signals()
print(found.summary(), end="\n\n")

# Who in NHEFS had died by 1992? Half of the subjects select the risk factors, and the other half
# give odds ratios that may be published.
subjects = wf.datasets.nhefs()
deaths = wf.sis("death ~ .", subjects, tune="bic", keep=["age", "sex"], missing="median")
confirmed = deaths.confirm()
print(confirmed.summary(), end="\n\n")

for name, result in {"signals": found, "confirm": confirmed}.items():
    path = folder / f"inference_{name}.png"
    result.plot().figure.savefig(path, dpi=120)
    print(f"Saved {path}")
