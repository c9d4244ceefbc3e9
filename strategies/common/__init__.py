"""Errors, validated settings and seeds, which every other folder uses."""
