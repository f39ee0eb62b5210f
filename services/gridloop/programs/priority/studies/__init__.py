"""Offline questions about menus and subscriptions."""
