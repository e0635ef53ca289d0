# %% [markdown]
# # From a CSV file to a saved model
#
# This tutorial takes a table of gene expression, fits a classifier, checks it, saves it and writes
# a report. It needs only widefit: run `pip install .` in a copy of the repository. The first fit
# after installing pauses to compile, and later ones do not.
#
# ## Read the data
#
# You would start from a file of your own. To have one here, we write out the 83 childhood tumours
# of Khan et al. (2001), which come with widefit.

# %%
import pandas as pd

import widefit as wf

example = wf.datasets.khan()
example.index = [f"S{number}" for number in range(1, 84)]
example.to_csv("tumours.csv", index_label="sample")

# %% [markdown]
# The table needs a row for each sample and a column for each feature. If your file has genes in
# rows, transpose it with `.T`. Make the identifier the index, so that it is not taken for a
# feature.

# %%
tumours = pd.read_csv("tumours.csv", index_col="sample")
print(tumours.iloc[:4, :6])
print(tumours.shape)

# %% [markdown]
# We set the last 20 tumours aside, to stand for patients who come later.

# %%
known, later = tumours[:63], tumours[63:]

# %% [markdown]
# ## Fit a model
#
# The formula `tumor ~ .` means "predict `tumor` from all the other columns".
# [`sis`](../docs/sis.md) screens the genes and fits one regression to those that it keeps. As the
# response is text, that is a logistic regression for classes.

# %%
fit = wf.sis("tumor ~ .", known)
print(fit)
fit.plot()

# %% [markdown]
# The plot shows the strongest genes. A point to the right of zero means that high expression speaks
# for that type. `fit.summary()` has the coefficients, the tuning and any caveats. `fit.tidy()`
# gives the coefficients as a DataFrame.

# %%
print(fit.tidy().head())

# %% [markdown]
# ## Check it
#
# With far more genes than tumours, even noise can be fitted perfectly, so a good fit to the known
# tumours proves nothing. Cross-validation repeats the whole fit, the choice of genes included,
# without the rows that it then predicts. Its held-out figures are the ones to report.

# %%
checked = wf.cross_validate(fit)
print(checked.summary())

# %% [markdown]
# ## Save it, and predict later
#
# The saved file holds the model and none of the tumours' rows. Any later version of widefit can
# load it. New data are matched by column name, and need only the genes that the model uses.

# %%
fit.save("tumours.wf")

model = wf.load("tumours.wf")
print(model.predict(later, type="prob").head().round(2))

wrong = (model.predict(later) != later["tumor"]).sum()
print(f"\n{wrong} of {len(later)} later tumours are classified wrongly.")

# %% [markdown]
# ## Write a report
#
# The report is one HTML file with the summary, the plots and the cross-validation. It is for a
# collaborator who does not run Python.

# %%
fit.report("tumours.html", title="Four childhood tumours", cross_validation=checked)

# %% [markdown]
# ## Where next
#
# - [Which method](../README.md#which-method) suits your question?
# - [Formulas, data and results](../docs/data.md) covers factors, missing values and covariates.
# - [The vignettes](README.md) work through each method, and through survival and ancestry.
