from tsjax.cli import program

program()
