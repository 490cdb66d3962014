"""The `alertd` command. Heavy imports stay inside the commands, so that each starts quickly."""
