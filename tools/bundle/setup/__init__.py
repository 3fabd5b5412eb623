"""What `install.sh` uses on the receiver. The Python files here run as scripts."""
