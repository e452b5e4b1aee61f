"""Who the workers are: calibrations, their fitting, and tables of people."""
