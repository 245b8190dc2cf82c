from contextlib import AbstractContextManager

single_threaded: AbstractContextManager[None, None]

def threads_for(flops: float) -> AbstractContextManager[None, None]: ...
