"""The samplers behind the estimators: arrays in, arrays out. Nothing here is public."""
