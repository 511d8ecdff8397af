"""Judging points and fronts: indicators, validation, the compromise, replays and modal analysis."""
