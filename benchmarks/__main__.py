from closemark.core.process import tune_process

tune_process()  # as the command line does, and here for the floors too

from benchmarks.main import main  # noqa: E402

main()
