accelerator: gpu
devices: auto  # on each node
strategy: ddp
