from tarry.cli import main

main()
