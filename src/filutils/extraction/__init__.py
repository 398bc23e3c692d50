"""The order of the stages, given objects, edits, and the result."""
