"""What earlier releases stored, brought to the present form as it is opened.

No other module knows of an earlier format.
"""
