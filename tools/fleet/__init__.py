"""The operator's dashboard and alert rules, a fleet simulator, and measurements of `collect`."""
