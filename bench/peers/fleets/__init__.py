"""What `random_fleets.py` and `against_peers.py` share: mismatched fleets, and work that only sleeps."""
