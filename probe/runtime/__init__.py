"""What any long-running part needs: waking, logging faults, retrying, and reading user text."""
