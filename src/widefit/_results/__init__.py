"""What the user gets back: a fit, and the assessments of one."""
