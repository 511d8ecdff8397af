"""Results, their folders, plots, reports and exported cases."""
