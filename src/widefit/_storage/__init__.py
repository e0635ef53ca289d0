"""The file of a saved model, as docs/format.md defines it. Nothing here knows a fit."""
