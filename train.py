"""`cutorch train`, from a checkout: python train.py experiment=competing_risks"""

import sys

from cutorch.cli import main

if __name__ == "__main__":
    sys.exit(main(["train", *sys.argv[1:]]))
