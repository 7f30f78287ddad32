from atp.cli import main

main()
