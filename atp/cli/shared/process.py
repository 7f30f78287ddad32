"""Settings for the whole process, which the command may make and a library may not."""

import atexit
import gc


def own_the_process() -> None:
    """Collect garbage seldom, and not at exit: libraries load many objects, and few die."""
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
