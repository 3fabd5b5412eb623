"""What an alarm leaves behind: a picture for the operator, and a clip of the stream on the box."""
