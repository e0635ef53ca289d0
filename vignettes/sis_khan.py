# %% [markdown]
# # Screening genes with `sis`
#
# Four childhood tumours look alike under the microscope, and need different treatments. Khan et al.
# (2001) measured 2,308 genes in 63 of them, and kept 20 more as a test. Can a short list of genes
# tell the types apart?
#
# ## The default fit

# %%
import pandas as pd

import widefit as wf

train, test = wf.datasets.khan(split=True)
fit = wf.sis("tumor ~ .", train)
print(fit.summary())

# %% [markdown]
# Each gene has a coefficient for each type, and they sum to zero. By default
# [`sis`](../docs/sis.md) lets a very short model compete with a larger one on held-out rows. The
# line `Choice` says which won.

# %%
fit.plot("coefficients")

# %% [markdown]
# ## The test tumours
#
# They played no part in the fit, so these errors are honest ones.

# %%
predicted = fit.predict(test)
print(f"Test errors: {(predicted != test['tumor']).sum()} of {len(test)}\n")
print(pd.crosstab(test["tumor"], predicted, rownames=["observed"], colnames=["predicted"]))

# %% [markdown]
# ## A panel of a given size
#
# If a laboratory can measure only so many genes, ask [`blend`](../docs/blend.md) for that many. It
# averages sparse and dense models, then finds the genes that best reproduce the average.

# %%
panel = wf.blend("tumor ~ .", train, size=15)
print(wf.compare({"sis": fit, "blend of 15": panel}, test).summary())
panel.plot("fitted")

# %% [markdown]
# Twenty tumours cannot rank close rivals. The log loss says more than the error does, as it also
# judges how confident each prediction was.
