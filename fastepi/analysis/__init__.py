"""Thresholds, outcomes, critical values, consistency and attractors."""
