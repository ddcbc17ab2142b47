from episweep.cli import main

main()
