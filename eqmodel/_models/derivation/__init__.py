"""The KKT conditions that the compiler derives, read back in the names of the model."""
