"""Summaries and plots, from plain values. Nothing here knows a fit."""
