"""LASSO-Patternsearch: interacting binary risk factors."""

from widefit._methods.patternsearch.api import patternsearch
from widefit._methods.patternsearch.result import PatternSearchFit
from widefit._methods.patternsearch.scramble import PatternScrambleTest

__all__ = ["PatternScrambleTest", "PatternSearchFit", "patternsearch"]
