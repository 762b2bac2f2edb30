"""The bond engine. A rule book decides the holdings, and the engine does the rest."""
