"""What is said wherever results are shown."""

SYNTHETIC = "Synthetic data: these figures describe no real market."
