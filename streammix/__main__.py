from streammix.cli import main

main()
