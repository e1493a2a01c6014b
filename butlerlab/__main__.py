from butlerlab.cli import main

main()
