"""The long experiments."""
