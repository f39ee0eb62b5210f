"""Enrolling feeders and homes: users' files, the rules that every way in keeps, and the records to publish."""
