"""The trials of `transfers.py`, and the servers, relays and data that they share."""
