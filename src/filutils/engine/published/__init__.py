"""The steps of getfilaments as published (Men'shchikov 2013)."""
