"""The index families: frames and values in, frames out."""
