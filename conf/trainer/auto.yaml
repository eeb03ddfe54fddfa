accelerator: auto  # one device of whichever kind there is
