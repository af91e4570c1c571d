"""ssf_0 to ssf_3, the paper's profiling variants. The loop is in _kernels/product/paper_ssf/."""

from collections.abc import Callable

from .problem import Problem, StageFactory


def variant(
    scorer: str, *, skip_satisfied: bool = False, waterfall: bool = False
) -> Callable[[Problem], StageFactory]:
    def prepare(problem: Problem) -> StageFactory:
        kernel = problem.kernels.PaperSsf
        support = sum(degrees[-1] for degrees in problem.product.qubit_degrees)
        if support > kernel.max_support:
            raise ValueError(
                f"ssf_0 to ssf_3 try every subset of a generator, so its degree may be at most "
                f"{kernel.max_support}, got {support}; use ssf or bp"
            )
        return lambda: kernel(problem.grid, scorer, skip_satisfied, waterfall)

    return prepare
