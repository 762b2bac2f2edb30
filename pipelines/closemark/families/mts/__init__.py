"""The MTS Eurozone Government Broad family."""
