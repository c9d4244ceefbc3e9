"""Designs: points that are all chosen before the first result."""
