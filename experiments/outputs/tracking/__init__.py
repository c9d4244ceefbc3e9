"""Sending a campaign to MLflow."""
