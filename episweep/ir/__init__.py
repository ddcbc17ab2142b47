"""The intermediate representation: operations, graphs of them, and programs that assign graphs to variables."""
