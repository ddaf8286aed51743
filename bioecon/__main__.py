from bioecon.cli import main

main()
