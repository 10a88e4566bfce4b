from quarterhour.cli.main import run

run()
