# Tuner statistics from odd drivers, and a tuner that is unplugged.
expect mixed-statistics count-cleared-by-reading second-frontend unplugged plugged-in-again
python3 -m household drivers
