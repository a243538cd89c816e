"""The verb `risk`: catch options, a robust plan, and managers tried against each other."""
