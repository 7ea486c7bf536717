from seirjax.cli import main

main()
