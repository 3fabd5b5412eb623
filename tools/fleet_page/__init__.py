"""The fleet page on a simulated fleet: to look at, to take its picture, and to measure it."""
