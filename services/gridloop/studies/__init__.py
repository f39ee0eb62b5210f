"""Offline questions that join the methods of several services."""
