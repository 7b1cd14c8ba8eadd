from dvoi_cli import main

main()
