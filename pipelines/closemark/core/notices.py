"""What is said wherever results are shown."""

SYNTHETIC = "Synthetic data: these figures describe no real market."
NOT_OFFICIAL = "These levels are calculated by closemark. They are not FTSE Russell's."
