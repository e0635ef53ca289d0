"""Feature ranking for many weak signals (Hall, Jin and Miller, 2014)."""

from widefit._methods.ranking.function import rank_features
from widefit._methods.ranking.result import Misrankings, RankingFit

__all__ = ["Misrankings", "RankingFit", "rank_features"]
