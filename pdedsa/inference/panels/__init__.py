"""Many places that are fitted apart."""
