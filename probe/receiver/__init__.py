"""The box around the probe: tuner, serial ports and service manager."""
