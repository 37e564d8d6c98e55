from concurrent.futures import ThreadPoolExecutor

from threadpoolctl import threadpool_info

from cubesar._kernels.core.compiled import one_blas_thread


def blas_threads():
    return {x["num_threads"] for x in threadpool_info() if x["user_api"] == "blas"}


def test_blas_is_held_and_freed_whichever_thread_leaves_last():
    usual = blas_threads()
    with ThreadPoolExecutor(1) as one, ThreadPoolExecutor(1) as other:
        for first, last in ((one, other), (other, one)):
            early, late = one_blas_thread(), one_blas_thread()
            first.submit(early.__enter__).result()
            last.submit(late.__enter__).result()
            first.submit(early.__exit__, None, None, None).result()
            assert blas_threads() == {1}
            last.submit(late.__exit__, None, None, None).result()
            assert blas_threads() == usual
