"""The operator's side. The daemon never imports this."""
