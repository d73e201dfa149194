from cachesim.cli.main import main

main()
