from beamctl.controller.cli.app import main

main()
