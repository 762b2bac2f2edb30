"""The input store, the ledger, publications and the warehouse."""
