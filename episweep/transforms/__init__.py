"""From equations to a program, and from one program to another: a pass a file. `driver` lists them in order."""
