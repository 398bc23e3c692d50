"""Removing and adding objects, and measuring again what that changes."""
