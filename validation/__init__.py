"""Commands that compare each model with its paper, and print the tables in docs/."""
