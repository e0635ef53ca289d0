# %% [markdown]
# # Discriminant analysis with `sda`
#
# [`sda`](../docs/sda.md) finds a few combinations of genes on which classes lie far apart. The four
# childhood tumours of Khan et al. (2001) need at most three.

# %%
import matplotlib.pyplot as plt

import widefit as wf

train, test = wf.datasets.khan(split=True)
fit = wf.sda("tumor ~ .", train)
print(fit.summary())
fit.plot("scores")

# %% [markdown]
# Each point is a training tumour, on the first two components. Classes that overlap here may part
# on the third. The classes look tighter here than new tumours will, as the components were chosen
# to separate these very rows.
#
# ## The doubtful cases
#
# A new tumour goes to the class with the nearest centre. The probabilities show which calls are
# close.

# %%
prob = fit.predict(test, type="prob")
doubtful = prob.max(axis=1).nsmallest(3).index
print(prob.loc[doubtful].round(2).assign(truth=test["tumor"]))

# %% [markdown]
# ## What the constraints do
#
# By default the components are uncorrelated both within and between the classes, so that each says
# something new. With only one of the two constraints, a later component may partly repeat the
# first.

# %%
figure, panels = plt.subplots(1, 3, figsize=(12, 4), layout="constrained")
for panel, variant in zip(panels, ("both", "between", "within"), strict=True):
    other = fit.update(uncorrelated=variant, tau=fit.tau, lam=fit.lam)
    wrong = (other.predict(test) != test["tumor"]).sum()
    within = abs(other.within_correlation.iat[0, 1])
    between = abs(other.between_correlation.iat[0, 1])
    print(f"{variant:8} {wrong} wrong; correlation {within:.2f} within, {between:.2f} between")
    other.plot(ax=panel).set_title(f"uncorrelated={variant!r}", loc="left")

# %% [markdown]
# The correlations are those of the first two components, and the errors are among the 20 test
# tumours.
