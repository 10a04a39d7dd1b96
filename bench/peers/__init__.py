"""Each peer, set up as its own documentation advises. An adapter builds its model and returns what is to be timed."""
