"""Learning from known anomalies and dismissed alarms, on top of a fitted model."""
