"""Sure independence screening (Fan, Samworth and Wu, 2009)."""
