"""The long experiments. Each script states its protocol; ``runner`` writes ``book/results``."""
