"""`cohort`. Copies printed by earlier releases import `cities`, which must keep its names."""
