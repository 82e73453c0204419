"""Conclusions from days of operating points.

One point says little: shade, snow, clipping and a tracker's wandering all move it. A hardware fault is there
at every hour and in every light, so it is sought in whole days, against what is usual for the array.
"""
