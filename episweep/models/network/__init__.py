"""`network`. Copies printed by earlier releases import `calendar` and `guards`, which must keep their names."""
