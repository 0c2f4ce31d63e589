from iabgym.cli import main

main()
