"""The geometry of crests, their graphs, and the rule that splits them."""
