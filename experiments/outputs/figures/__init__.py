"""Figures as descriptions, which Vega draws both in the page and for a paper."""
