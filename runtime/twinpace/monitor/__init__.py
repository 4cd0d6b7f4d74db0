"""Control charts on the slow model's errors and on the inputs, the verdicts drawn from them, and the alarms."""
