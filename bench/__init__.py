"""Speed and memory, as ratios to peers in one run. `python -m bench` runs it all and writes the tables in results/."""
