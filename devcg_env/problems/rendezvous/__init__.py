"""Agents pick a meeting point."""
