"""The stress test: generated problems, on which every claim of the methods is held to an independent judge."""
