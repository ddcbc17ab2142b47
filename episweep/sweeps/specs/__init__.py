"""What to run: a spec, checked against its model, and the designs that give its scenarios."""
