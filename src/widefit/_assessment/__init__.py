"""Rerunning a whole procedure on other rows or responses. Nothing here knows a fit."""
