from icepoint_services.cli import main

main()
