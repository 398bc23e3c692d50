"""Compiling, threads and progress. Nothing here knows of astronomy."""
