"""Individual power profiles: each home's own low-tariff limit, slot by slot."""
