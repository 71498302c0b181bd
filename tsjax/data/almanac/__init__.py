"""What the calendar does to a series beyond seasons of a fixed number of steps.

`almanac` and `terms` need no pandas, since compiled programs use them.
"""
