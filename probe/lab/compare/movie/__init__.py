"""MOVIE, the index of Seshadrinathan and Bovik (IEEE Transactions on Image Processing, 2010).

Axes are in the order down, across, time: so a velocity of (0, 1) is a pixel a frame to the right.
"""
