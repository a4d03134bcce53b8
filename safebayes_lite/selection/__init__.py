"""Ways to choose the learning rate. They know no particular model."""
