"""The result of `blend`."""

from widefit._methods.blend import plots, report
from widefit._methods.blend.procedure import Blend, BlendModel
from widefit._methods.blend.view import BlendView
from widefit._report.fitted import training_rows
from widefit._results.base import from_view
from widefit._results.family import FamilyFit
from widefit._results.fit import Plots


class BlendFit(FamilyFit[Blend, BlendModel]):
    """One linear model, averaged by `blend` from sparse and dense members.

    The kinds of `plot` are "coefficients" (the default), "members", "tuning" and "fitted".
    """

    _view: BlendView
    _viewed = BlendView
    _report = report.blocks

    members = from_view(BlendView.members)
    importance = from_view(BlendView.importance)
    tuning = from_view(BlendView.tuning)

    def _plots(self) -> Plots:
        return {
            "coefficients": plots.coefficients,
            "members": plots.members,
            "tuning": plots.tuning,
            "fitted": training_rows,
        }
