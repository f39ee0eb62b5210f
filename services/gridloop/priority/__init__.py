"""Priority service and multilevel demand subscription, after Gérard's thesis, chapters 2 to 4."""
