# %% [markdown]
# # Searching for projections with `mass`
#
# [`mass`](../docs/mass.md) searches at random for a few combinations of the features that predict
# well, and learns as it goes how sparse they should be. We try it on the four childhood tumours of
# Khan et al. (2001).
#
# ## The search
#
# Genes far outnumber tumours, so the search runs on leading principal components: as many as
# predict held-out tumours best. The result still speaks of genes.

# %%
import pandas as pd

import widefit as wf

train, test = wf.datasets.khan(split=True)
fit = wf.mass("tumor ~ .", train)
print(fit.summary())

# %% [markdown]
# The trace shows whether the search has settled. If it is still falling at the right, raise
# `iterations`.

# %%
fit.plot("trace")

# %% [markdown]
# The scores place each training tumour on the projections that were found.

# %%
fit.plot("scores")

# %% [markdown]
# ## Does it hold up?
#
# A training error means little here. The test tumours played no part in the fit, and the scramble
# test asks whether shuffled labels could be predicted as well.

# %%
print(pd.crosstab(test["tumor"], fit.predict(test), rownames=["observed"], colnames=["predicted"]))
print(f"\nScramble test: p = {fit.scramble_test(19).pvalue:.2f}, of 19 scrambles")

# %% [markdown]
# ## Fewer genes, and curves
#
# Principal components need every gene to be measured. Screening single genes gives a model that
# needs far fewer. With `curvature`, each gene may also act through a smooth curve.

# %%
screened = fit.update(reduce="sis")
curved = screened.update(curvature=1, components=10)
for name, model in {"components": fit, "genes": screened, "curves of genes": curved}.items():
    wrong = (model.predict(test) != test["tumor"]).sum()
    print(f"Search over {name}: {len(model.selected):,} genes, {wrong} of {len(test)} wrong")
curved.plot("curves")

# %% [markdown]
# Each panel shows how one gene's expression bears on each type of tumour.
