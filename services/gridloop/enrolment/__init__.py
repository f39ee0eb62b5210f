"""Enrolling feeders and homes: users' files, the rules for every way in, and the records to publish."""
