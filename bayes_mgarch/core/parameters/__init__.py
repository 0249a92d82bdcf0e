"""The parameters as one vector: layout, units, constraints, transforms and the log prior."""
