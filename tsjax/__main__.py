from tsjax.cli import main

main()
