"""Speed and accuracy beside the peers, from one run: ``python make.py bench``."""
