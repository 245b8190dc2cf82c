from contextlib import AbstractContextManager

single_threaded: AbstractContextManager[None, None]
