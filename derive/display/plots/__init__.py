"""Plots of designs, and what all plots share. Matplotlib is imported only when one is drawn."""
