"""Plots of numeric results. Matplotlib is imported only when one is drawn."""
