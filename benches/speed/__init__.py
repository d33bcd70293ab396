"""Speed and memory of fti beside its peers, as ratios measured in one run."""
