# %% [markdown]
# # From raw counts to a saved panel
#
# Zheng et al. (2017) counted the transcripts in single blood cells. Which twenty genes would tell
# the main types of cell apart, if a laboratory could measure no more? We fit 490 cells, and keep
# the other 210 as a test.

# %%
import widefit as wf

cells = wf.datasets.pbmc()
t_cell = cells["cell_type"].str.match(r"CD[48]\+")
cells["cell_type"] = cells["cell_type"].mask(t_cell, "T cell")
train = cells.sample(frac=0.7, random_state=0)
test = cells.drop(train.index)
print(train.iloc[:4, :8])

# %% [markdown]
# ## Let the fit treat the counts
#
# The counts are skewed, and some cells were sequenced more deeply than others. With
# [`preprocess="auto"`](../docs/preprocessing.md) the fit deals with that itself, and learns its
# steps again in every fold. The first note says what it did.

# %%
fit = wf.blend("cell_type ~ .", train, preprocess="auto")
print(fit.summary())

# %% [markdown]
# ## A panel
#
# A cell's total needs all of its genes. So with a `size`, `"auto"` prefers steps that need only the
# panel.

# %%
panel = fit.update(size=20)
print(panel.preprocessing)
panel.plot("effects")

# %% [markdown]
# The effects are drawn over the raw counts. The first few transcripts of a gene say the most.
#
# ## The test cells
#
# They are given raw, as the training cells were.

# %%
fits = {"all genes": fit, "panel": panel, "panel, untreated": panel.update(preprocess="none")}
print(wf.compare(fits, test).table.round(3))

# %% [markdown]
# ## Save it
#
# The file holds the steps and the coefficients, and no training cells. New cells need only the
# panel's genes.

# %%
panel.save("panel.wf")
model = wf.load("panel.wf")
print(model.predict(test[model.selected], type="prob").head().round(2))

# %% [markdown]
# All these cells come from one donor, and their types were themselves assigned from expression.
# Test the panel on other donors before you trust it.
