"""No rank outlives the process that started it."""

import os
import threading
import time


def leave_with(parent: int) -> None:
    """A rank whose starter was killed would else work on until it next needs the others."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
