"""Reports, their spool and their delivery."""
